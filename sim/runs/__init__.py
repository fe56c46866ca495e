"""Running: how long, how many sample paths, and on which workers."""

"""What the simulator knows of the built-in queue alone."""

"""The random streams of one sample path of a queue."""

"""The runs of a queue: its steady state, a trace, its transient, and the time to its first loss."""

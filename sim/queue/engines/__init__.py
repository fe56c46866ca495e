"""The engines, which move a queue along one sample path and tally what happens."""

"""Makes traces: drawn from an arrival process, or taken from a user's iterable."""

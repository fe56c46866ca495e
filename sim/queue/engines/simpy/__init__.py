"""The rules as SimPy processes."""

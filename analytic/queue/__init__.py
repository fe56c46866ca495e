"""The exact methods for the built-in queue. `solve.py` chooses among them."""

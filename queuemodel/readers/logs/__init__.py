"""Reads traces. Each format becomes a `Table`; `columns` picks from it, and `recording` makes arrivals of the rows."""

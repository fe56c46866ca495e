"""Reads what users bring: text, tables, matrices and traces. Nothing here knows what a queue is."""

"""Shortcuts for a server that takes one customer at a time, with one law of service and no drop."""

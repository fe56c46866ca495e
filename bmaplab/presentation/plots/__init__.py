"""Matplotlib figures. They are made without pyplot, so they need no display and keep no global state."""

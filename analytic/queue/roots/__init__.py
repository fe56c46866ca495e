"""Generating-function methods: unknown boundary terms follow from the roots inside the unit circle."""

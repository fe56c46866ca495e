"""Exact against simulated: tests of agreement, verdicts and identities."""

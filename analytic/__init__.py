"""Exact solvers, over a small core of Markov-chain algorithms."""

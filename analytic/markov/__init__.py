"""Algorithms for Markov chains. They avoid subtraction, so small probabilities keep their digits."""

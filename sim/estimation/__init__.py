"""Output analysis: from the tallies of sample paths to estimates, intervals and doubts about them."""

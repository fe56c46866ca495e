"""Lists the states of the chain. What moves the queue between them is in `rules`."""

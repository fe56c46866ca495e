"""The searches over the capacity, the servers and the arrival rate of a queue, and what bounds them."""

"""What follows from the initial state: the queue at given times, and the time to its first loss."""

"""The queue in continuous time, followed from its initial state."""

"""Where an infinite or very large queue is truncated, and the checks that this changed no digit."""

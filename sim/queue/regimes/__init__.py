"""Regimes that a run is unlikely to meet: rare phases, outages, batch sizes, service times and bulk sizes.

A run that misses one gives a tight interval around the wrong value, and nothing in its own data shows that. So the
model is searched for them, each is forced on a few short paths, and a measure is doubted if such episodes would
move it by more than its error.
"""

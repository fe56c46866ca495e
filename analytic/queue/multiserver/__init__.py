"""BMAP/PH/c in continuous time, without bulks or interruptions.

The number in the system says how many servers are busy, so a state needs only how many are in each stage (Ramaswami
and Lucantoni, 1985). Exponential service needs no more than that number.
"""

"""The formulas of a queue's measures, its time scales, and the reasons to doubt an interval."""

"""Traffic generation, the two engines, and output analysis."""

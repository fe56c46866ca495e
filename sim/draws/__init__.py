"""Random draws, in blocks that both engines consume in the same order."""

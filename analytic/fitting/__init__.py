"""Fits a BMAP or D-BMAP to a trace by maximum likelihood."""

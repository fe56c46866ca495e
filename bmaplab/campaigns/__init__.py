"""Campaigns: one model over many values, stored point by point."""

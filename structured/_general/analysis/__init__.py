"""Equilibria, thresholds and stability."""

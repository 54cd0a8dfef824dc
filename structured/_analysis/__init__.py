"""Thresholds, equilibria and their dependence on parameters, for either model."""

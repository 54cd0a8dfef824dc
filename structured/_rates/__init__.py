"""Rates as users give them: numbers, formulas, Python functions and tables."""

"""Users' formulas: parsed into a tree of known operations, never run as code."""

from epifield._formula.parser import check_identifier, parse_formula
from epifield._formula.tree import Formula, Values

__all__ = ["Formula", "Values", "check_identifier", "parse_formula"]

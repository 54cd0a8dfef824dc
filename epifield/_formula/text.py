"""Tree to text."""

from epifield._formula.operations import OPERATORS
from epifield._formula.tree import Formula

# Brackets are left out only round what binds more tightly, so the text parses to the same tree.
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2}


def as_text(formula: Formula) -> str:
    if formula.operation == "name":
        return formula.name
    if formula.operation == "number":
        return f"({formula.value!r})" if formula.value < 0 else repr(formula.value)
    if formula.operation not in OPERATORS:
        return f"{formula.operation}({', '.join(map(as_text, formula.arguments))})"
    left, right = (_operand(part, formula.operation) for part in formula.arguments)
    return f"{left} {formula.operation} {right}"


def _operand(part: Formula, operator: str) -> str:
    binds_tighter = operator in _BINDING and _BINDING.get(part.operation, 0) > _BINDING[operator]
    return (
        as_text(part) if part.operation not in OPERATORS or binds_tighter else f"({as_text(part)})"
    )

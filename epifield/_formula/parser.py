"""Text to tree. Python's grammar does the parsing; only arithmetic is let through."""

import ast
import functools
import itertools
import keyword
import math
import re
import unicodedata
import warnings

from epifield._errors import InputError
from epifield._formula.operations import FUNCTIONS
from epifield._formula.tree import Formula
from epifield._text import suggestion

MAX_LENGTH = 4000
MAX_DEPTH = 100

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "^": "**", "≤": "<=", "≥": ">="}
    | {"²": "**2", "³": "**3"}
)
_LOGIC = {"and", "or", "not", "if", "else"}
# `lambda` is a fine name for a rate, so Python's other keywords are disguised.
_DISGUISE = "_keyword_"
_KEYWORD = re.compile(r"\b(" + "|".join(sorted(set(keyword.kwlist) - _LOGIC)) + r")\b")
_SYNONYMS = {"ln": "log", "arctan": "atan", "arctan2": "atan2", "minimum": "min", "maximum": "max"}
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "mod"}
_COMPARE = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


class _RefusedError(Exception):
    pass


def check_identifier(name: str, where: str) -> None:
    """Refuse a name that a formula could not refer to."""
    plain = name == unicodedata.normalize("NFKC", name) and name == name.translate(_TYPOGRAPHY)
    if not (name.isidentifier() and plain and len(name) <= 60) or name.startswith("_"):
        raise InputError(
            f"{where}: '{name}' cannot be used in formulas. "
            "Start with a letter, and use up to 60 letters, digits and underscores."
        )
    if name in _LOGIC or name in _CONSTANTS:
        raise InputError(f"{where}: '{name}' already has a meaning in formulas.")


def parse_formula(text: str | float, where: str) -> Formula:
    """`where` names its file and key in messages."""
    if not isinstance(text, str):
        return Formula.number(text)
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"{where}: the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}."
        )
    source = _KEYWORD.sub(_DISGUISE + r"\1", " ".join(text.translate(_TYPOGRAPHY).split()))
    try:
        if "#" in source:
            raise _RefusedError("'#' has no meaning in it")
        with warnings.catch_warnings(action="ignore"):
            return _convert(ast.parse(source, mode="eval").body, depth=0)
    except (RecursionError, MemoryError):
        cause = f"it is nested more than {MAX_DEPTH} deep"
    except (SyntaxError, ValueError):
        cause = "check its brackets and operators (a product needs *)" if source else "it is empty"
    except _RefusedError as error:
        cause = str(error)
    shown = text if len(text) <= 80 else text[:77] + "..."
    raise InputError(f"{where}: cannot read the formula {shown!r}: {cause.rstrip('.')}.")


def _convert(node: ast.expr, depth: int) -> Formula:
    if depth > MAX_DEPTH:
        raise RecursionError
    child = functools.partial(_convert, depth=depth + 1)
    match node:
        case ast.Constant(value=int() | float() as value):
            if value > 1e308:
                raise _RefusedError("a number in it is too large")
            return Formula.number(value)
        case ast.Name(id=name) if name in _CONSTANTS:
            return Formula.number(_CONSTANTS[name])
        case ast.Name(id=name):
            return Formula.variable(name.removeprefix(_DISGUISE))
        case ast.UnaryOp(op=ast.USub()):
            return -child(node.operand)
        case ast.UnaryOp(op=ast.UAdd()):
            return child(node.operand)
        case ast.UnaryOp(op=ast.Not()):
            return Formula.call("where", child(node.operand), 0, 1)
        case ast.BinOp() if type(node.op) in _BINARY:
            return Formula.call(_BINARY[type(node.op)], child(node.left), child(node.right))
        case ast.Compare() if all(type(test) in _COMPARE for test in node.ops):
            pairs = itertools.pairwise(child(term) for term in [node.left, *node.comparators])
            tests = [
                Formula.call(_COMPARE[type(test)], *pair)
                for test, pair in zip(node.ops, pairs, strict=True)
            ]
            return _chain("min", tests)
        case ast.BoolOp():
            truths = [Formula.call("where", child(term), 1, 0) for term in node.values]
            return _chain("min" if isinstance(node.op, ast.And) else "max", truths)
        case ast.IfExp():
            return Formula.call("where", child(node.test), child(node.body), child(node.orelse))
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return _function(name.removeprefix(_DISGUISE), [child(term) for term in node.args])
        case ast.Tuple():
            raise _RefusedError("write decimals with a point, as in 0.5, and no commas in numbers")
    raise _RefusedError("it may hold only numbers, names, + - * / ^, < <= > >= and functions")


def _function(written: str, arguments: list[Formula]) -> Formula:
    name = _SYNONYMS.get(written.lower(), written.lower())
    if name not in FUNCTIONS:
        raise _RefusedError(f"there is no function '{written}'.{suggestion(name, FUNCTIONS)}")
    if name in ("min", "max") and len(arguments) > 2:
        return _chain(name, arguments)
    if len(arguments) != FUNCTIONS[name][0]:
        raise _RefusedError(f"{name} takes {FUNCTIONS[name][0]} argument(s), not {len(arguments)}")
    return Formula.call(name, *arguments)


def _chain(operation: str, terms: list[Formula]) -> Formula:
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return Formula.call(operation, _chain(operation, terms[:half]), _chain(operation, terms[half:]))

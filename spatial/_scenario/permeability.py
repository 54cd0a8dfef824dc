"""How readily people cross barriers: the `[barriers]` table, parsed."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from epifield._errors import InputError
from epifield._formula import Formula, parse_formula
from epifield._text import find_name, fold
from spatial._scenario.parameters import Parameters

OPEN = 1e30
"""What the word `open` stands for: a permeability beyond what any mesh can tell from no barrier."""

_WORDS = {"open": OPEN, "closed": 0.0}
_WORD = re.compile(rf"\b({'|'.join(_WORDS)})\b", re.IGNORECASE)


@dataclass(frozen=True)
class Permeability:
    """P in km per unit of time, for one class of barrier or, without a class, for any other."""

    barrier_class: str | None
    formula: Formula
    where: str


def parse_permeabilities(
    given: float | str | dict[str, float | str] | None,
    parameters: Parameters,
    parameter_names: Collection[str],
    where: str,
) -> tuple[Permeability, ...]:
    """Return the named classes first, since the first that applies holds."""

    def as_number(word: re.Match[str]) -> str:
        return word[0] if word[0] in parameter_names else repr(_WORDS[fold(word[0])])

    def parse(name: str, expression: float | str, key: str) -> Permeability:
        if isinstance(expression, str):
            parse_formula(expression, key)  # so that a message quotes what the user wrote
            expression = _WORD.sub(as_number, expression)
        formula = parameters.formula(expression, key)
        parameters.refuse_negative(formula, key)
        return Permeability(None if fold(name) == "other" else name, formula, key)

    if not isinstance(given, dict):
        return () if given is None else (parse("other", given, where),)
    if len({fold(name) for name in given}) < len(given):
        raise InputError(f"{where}: a class of barrier is given twice.")
    parsed = [parse(name, expression, f"{where}.{name}") for name, expression in given.items()]
    return tuple(sorted(parsed, key=lambda permeability: permeability.barrier_class is None))


def by_class(
    permeabilities: Sequence[Permeability], classes: Sequence[str]
) -> dict[str, Permeability]:
    """Return what holds for each of a mesh's classes of barrier. One not given is closed."""
    chosen: dict[str, Permeability] = {}
    for permeability in permeabilities:
        names = classes
        if (written := permeability.barrier_class) is not None:
            names = [find_name(written, classes, "class of barrier", permeability.where)]
        for name in names:
            chosen.setdefault(name, permeability)
    closed = Permeability(None, Formula.number(0), "barriers.permeability")
    return {name: chosen.get(name, closed) for name in classes}


def always_open(
    permeabilities: Sequence[Permeability], classes: Sequence[str], parameters: Parameters
) -> bool:
    chosen = by_class(permeabilities, classes).values()
    return all((parameters.value(permeability.formula) or 0) >= OPEN for permeability in chosen)

"""The parts that several rates have in common, such as each group's prevalence under mixing.

With G groups, each of G infection rates holds all G prevalences. Written out, the rates' slopes
grow as G³. With each part named once, they grow as the matrix does.
"""

from collections import Counter
from collections.abc import Hashable, Sequence

from epifield._formula import Formula


class SharedParts:
    """Unless sharing is `worthwhile`, there are no parts.

    Attributes:
        parts: By name, each after the parts that it holds.
        formulas: Those given, with these names in the place of the parts.
    """

    def __init__(self, formulas: Sequence[Formula], worthwhile: bool) -> None:
        self.parts: dict[str, Formula] = {}
        self.formulas = list(formulas)
        # Equal parts get one number. To hash the formulas themselves would walk each many times.
        self._numbers: dict[Hashable, int] = {}
        self._distinct: list[tuple[Formula, tuple[int, ...]]] = []
        self._uses: Counter[int] = Counter()
        self._short: dict[int, Formula] = {}
        if worthwhile:
            wholes = [self._number(formula) for formula in formulas]
            self._uses.update(wholes)
            self.formulas = [self._shortened(number) for number in wholes]

    def _number(self, formula: Formula) -> int:
        arguments = tuple(map(self._number, formula.arguments))
        key = formula.operation, formula.name, formula.value, arguments
        if key not in self._numbers:
            self._numbers[key] = len(self._distinct)
            self._distinct.append((formula, arguments))
            self._uses.update(arguments)
        return self._numbers[key]

    def _shortened(self, number: int) -> Formula:
        formula, arguments = self._distinct[number]
        # The branch that is not taken may have no finite slope, which must not get out of it.
        if not arguments or formula.operation == "where":
            return formula
        if number not in self._short:
            short = Formula(formula.operation, tuple(map(self._shortened, arguments)))
            if self._uses[number] > 1:
                name = f"shared{len(self.parts)}"
                self.parts[name], short = short, Formula.variable(name)
            self._short[number] = short
        return self._short[number]

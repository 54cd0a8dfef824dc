"""The parts that several rates have in common, such as each group's prevalence under mixing.

With G groups, each of G infection rates holds all G prevalences. Written out, the rates' slopes
grow as G³. With each part named once, they grow as the matrix does.
"""

from collections import Counter
from collections.abc import Sequence

from epifield._formula import Formula


class SharedParts:
    """Unless sharing is `worthwhile`, there are no parts.

    Attributes:
        parts: By name, each after the parts that it holds.
        formulas: Those given, with these names in the place of the parts.
    """

    def __init__(self, formulas: Sequence[Formula], worthwhile: bool) -> None:
        self._uses: Counter[Formula] = Counter()
        self._names: dict[Formula, Formula] = {}
        self.parts: dict[str, Formula] = {}
        self.formulas = list(formulas)
        if worthwhile:
            for formula in formulas:
                self._count(formula)
            self.formulas = [self._shortened(formula) for formula in formulas]

    def _count(self, formula: Formula) -> None:
        if formula.arguments:
            self._uses[formula] += 1
            for part in formula.arguments if self._uses[formula] == 1 else ():
                self._count(part)

    def _shortened(self, formula: Formula) -> Formula:
        # The branch that is not taken may have no finite slope, which must not get out of it.
        if not formula.arguments or formula.operation == "where":
            return formula
        if formula in self._names:
            return self._names[formula]
        short = Formula(formula.operation, tuple(map(self._shortened, formula.arguments)))
        if self._uses[formula] == 1:
            return short
        name = f"shared{len(self.parts)}"
        self.parts[name], self._names[formula] = short, Formula.variable(name)
        return self._names[formula]

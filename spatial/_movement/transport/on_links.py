"""Formulas of a `Law`, compiled, since rates that follow the state are needed twice in a step."""

import ctypes
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epifield._formula import Formula
from epifield._formula.operations import COMPARISONS
from spatial._compiler import address, load_library
from spatial._movement.interface import Array
from spatial._movement.transport.law import FAR, OWN
from spatial._movement.transport.links import Links

_TEMPLATE = Path(__file__).with_suffix(".c").read_text()
_C_NAMES = {"abs": "fabs", "max": "greatest", "^": "power", "sqrt": "sqrt"}
# A fused product is not rounded as its copy is, and could leave a rate just below 0.
_FLAGS = ("-ffp-contract=off",)


class OnLinks:
    def __init__(self, *formulas: Formula) -> None:
        self._formulas = formulas
        self._kernels: dict[tuple[tuple[str, ...], frozenset[str]], Any] = {}

    def evaluate(self, links: Links, nodal: dict[str, Any]) -> tuple[Array, Array]:
        """Return each formula on each link, and the sum of the first at each node. Collective.

        Args:
            nodal: Each quantity, as one number or as an array `with_halo`.
        """
        given = {name: np.ascontiguousarray(item) for name, item in (links.arrays | nodal).items()}
        key = tuple(given), frozenset(name for name, item in nodal.items() if np.ndim(item) == 0)
        if key not in self._kernels:
            library = load_library(_source(self._formulas, *key), links.network.ranks, _FLAGS)
            library.evaluate.argtypes = [ctypes.c_int64, *[ctypes.c_void_p] * 5]
            self._kernels[key] = library.evaluate
        size = links.network.size
        results, sums = np.empty((len(self._formulas), len(links.network.rows))), np.empty(size)
        arrays = np.array([item.ctypes.data for item in (*results, *given.values())], np.uintp)
        self._kernels[key](size, *links.addresses, arrays.ctypes.data, address(sums))
        return results, sums


@functools.cache
def _source(formulas: tuple[Formula, ...], given: tuple[str, ...], uniform: frozenset[str]) -> str:
    declarations = [f"double *result{k} = arrays[{k}];" for k in range(len(formulas))]
    code: dict[str, str] = {}
    for number, name in enumerate(given, start=len(formulas)):
        variable = f"given{number}"
        if name in uniform:
            declarations.append(f"const double {variable} = *arrays[{number}];")
            code |= {OWN + name: variable, FAR + name: variable}
        else:
            declarations.append(f"const double *{variable} = arrays[{number}];")
            code |= {OWN + name: f"{variable}[own[link]]", FAR + name: f"{variable}[far[link]]"}
            code[name] = f"{variable}[link]"
    values = [f"double value{k} = {_in_c(formula, code)};" for k, formula in enumerate(formulas)]
    stores = [f"result{k}[link] = value{k};" for k in range(len(formulas))]
    source = _TEMPLATE.replace("/* ARRAYS */", "\n".join(declarations))
    return source.replace("/* FORMULAS */", "\n".join(values + stores))


def _in_c(formula: Formula, names: Mapping[str, str]) -> str:
    operation, parts = formula.operation, [_in_c(part, names) for part in formula.arguments]
    if operation == "number":
        return f"({formula.value!r})"
    if operation == "name":
        return names[formula.name]
    if operation == "where":
        return f"({parts[0]} ? {parts[1]} : {parts[2]})"
    if operation in ("+", "-", "*", "/", *COMPARISONS):
        return f"({parts[0]} {operation} {parts[1]})"
    return f"{_C_NAMES[operation]}({', '.join(parts)})"

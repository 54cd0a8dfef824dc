"""Rates given as Python functions."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epifield._errors import InputError
from epifield._model.leaves import WithoutParts
from structured._types import Array


class PythonRate(WithoutParts):
    """A function of arrays or of single numbers.

    Arguments named after the rate's variables receive those; others receive them in order.
    """

    def __init__(self, function: Callable[..., Any], allowed: tuple[str, ...], where: str) -> None:
        self._function, self.where = function, where
        self.variables = _variables(function, allowed, where)

    def __call__(self, values: Mapping[str, Any]) -> Array:
        arguments = np.broadcast_arrays(*(values[name] for name in self.variables))
        shape = arguments[0].shape if arguments else ()
        flat = [np.array(argument, dtype=float).ravel() for argument in arguments]
        with np.errstate(all="ignore"):
            if shape and flat[0].size > 1:
                try:
                    result = np.asarray(self._function(*flat), dtype=float)
                    if result.shape == flat[0].shape:
                        return result.reshape(shape)
                except Exception:  # written for single numbers; a real fault shows again below
                    pass
            points = zip(*(argument.tolist() for argument in flat), strict=True) if flat else [()]
            return np.reshape([self._at(point) for point in points], shape)

    def _at(self, point: tuple[float, ...]) -> float:
        try:
            return float(self._function(*point))
        except (OverflowError, ZeroDivisionError):
            return math.nan  # refused by the caller, if the model reaches this point
        except Exception as error:
            place = ", ".join(f"{n} = {x:g}" for n, x in zip(self.variables, point, strict=True))
            raise InputError(
                f"{self.where}: the function fails at {place}: {type(error).__name__}: {error}"
            ) from error


def _variables(
    function: Callable[..., Any], allowed: tuple[str, ...], where: str
) -> tuple[str, ...]:
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return allowed[:1]
    names = [
        argument.name
        for argument in arguments
        if argument.default is argument.empty and argument.kind < argument.KEYWORD_ONLY
    ]
    if set(names) <= set(allowed):
        return tuple(names)
    if len(names) > len(allowed):
        raise InputError(
            f"{where}: the function takes {len(names)} argument(s), "
            f"but there is only ({', '.join(allowed)}) to give it."
        )
    return allowed[: len(names)]

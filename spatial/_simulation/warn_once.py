"""Warnings that do not repeat themselves through a loop of runs."""

import re
import warnings
from pathlib import Path

# A number that is no part of a name such as `care_1` or `flows.2`.
_FIGURE = re.compile(r"(?<![\w.])\d[\d.,]*(e[+-]?\d+)?")
_OWN_FILES = (str(Path(__file__).parents[1] / "_"),)


class WarnOnce:
    """Raises each kind of warning once, at the user's line, although its figures may differ."""

    def __init__(self) -> None:
        self._raised: set[tuple[object, str]] = set()

    def __call__(self, warning: str, about: object = None) -> None:
        """The same kind is raised again if it is `about` something else."""
        kind = about, _FIGURE.sub("", warning)
        if kind not in self._raised:
            warnings.warn(warning, skip_file_prefixes=_OWN_FILES)
            self._raised.add(kind)


def repeats_are_wanted() -> bool:
    """Tell whether the user's filters ask for every warning, as `-W always` does."""
    return any(
        action == "always" and issubclass(UserWarning, category)
        for action, _, category, *_ in warnings.filters
    )

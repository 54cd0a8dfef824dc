"""One warning in place of the same for each of many groups."""

import re

from spatial._scenario.system import System

_NUMBER = re.compile(r"\b\d+\.?\d*")


def of_worst_group(warnings: list[str], system: System) -> list[str]:
    """Of those that differ only in their group and their figures, keep that with the greatest."""
    if system.groups is None:
        return warnings
    groupings = system.groups.expansion.groupings.all.values()
    labels = sorted((label for one in groupings for label in one.labels), key=len, reverse=True)
    ending = re.compile(rf"(_({'|'.join(map(re.escape, labels))}))+\b")
    alike: dict[str, list[tuple[list[float], str]]] = {}
    for warning in warnings:
        bare = ending.sub("", warning)
        figures = [float(number) for number in _NUMBER.findall(bare)]
        alike.setdefault(_NUMBER.sub("", bare), []).append((figures, warning))
    return [
        max(own)[1] + (f" This is the worst of {len(own)} groups." if len(own) > 1 else "")
        for own in alike.values()
    ]

"""Where each group of the main population is in the state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epifield._errors import InputError
from epifield._model.populations import Population
from spatial._scenario.groups import Groups


@dataclass(frozen=True)
class GroupRows:
    """One group of each grouping that divides all the infected, such as `female_5_9`.

    Attributes:
        labels: Its own in each of those groupings.
        cases_row: The groups' cases come after those of the populations.
    """

    name: str
    labels: dict[str, str]
    compartments: list[str]
    infected: list[str]
    cases_row: int

    def title(self, quantity: str) -> str:
        return f"{quantity}_{self.name}"


def lay_out_groups(
    groups: Groups | None, populations: Sequence[Population], infected: Sequence[str], size: int
) -> list[GroupRows]:
    """`size` is the number of rows of all compartments."""
    if groups is None:
        return []
    groupings, main = groups.expansion.groupings, populations[0]
    counted = [name for name in main.compartments if name in infected] or main.compartments
    axes = [axis for axis in groupings.all if all(axis in groups.cells[one] for one in counted)]
    laid_out = []
    for row, cell in enumerate(groupings.cells(axes) if axes else (), size + len(populations)):
        labels = {axis: groupings.all[axis].labels[cell[axis]] for axis in axes}
        own = [name for name in main.compartments if cell.items() <= groups.cells[name].items()]
        ill = [name for name in own if name in infected]
        laid_out.append(GroupRows("_".join(labels.values()), labels, own, ill, row))
    _refuse_taken_titles(laid_out, populations, groups.members)
    return laid_out


def _refuse_taken_titles(
    groups: Sequence[GroupRows],
    populations: Sequence[Population],
    compartments: Mapping[str, object],
) -> None:
    taken = {*compartments, *(title for population in populations for title in population.titles)}
    for group in groups:
        for title in sorted(taken.intersection(map(group.title, ("cases", "incidence")))):
            raise InputError(
                f"groups: '{title}' would name a result of one group, but has a meaning already. "
                "Use another name."
            )

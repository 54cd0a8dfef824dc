"""Whose compartments are whose: people, vectors, animals or the environment."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import Field, model_validator

from epifield._errors import InputError
from epifield._formula import check_identifier
from epifield._scenario import Section
from epifield._text import find_name, fold

PEOPLE = "people"
TOTAL = "N"
MAX_POPULATIONS = 20
_QUANTITIES = ("cases", "incidence", "prevalence")


class PopulationKeys(Section):
    """One entry of `[model.populations]`. A plain list stands for its compartments."""

    compartments: list[str] = Field(min_length=1)
    unit: str | None = Field(None, min_length=1, max_length=40)
    environment: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        return {"compartments": given} if isinstance(given, list | tuple) else given


@dataclass(frozen=True)
class Population:
    """Compartments that are counted together, in one unit.

    Attributes:
        environment: It holds the pathogen, not hosts, so what enters it is no infection.
        declared: Whether the scenario lists its compartments.
        main: Whether the plain `N`, `cases` and `prevalence` are its own.
    """

    name: str
    compartments: tuple[str, ...]
    unit: str
    environment: bool
    declared: bool
    main: bool

    @property
    def total_name(self) -> str:
        return f"{TOTAL}_{self.name}"

    def title(self, quantity: str) -> str:
        """Return the name in results of its `cases`, `incidence` or `prevalence`."""
        return quantity if self.main else f"{quantity}_{self.name}"

    @property
    def titles(self) -> list[str]:
        return [self.title(quantity) for quantity in _QUANTITIES]


def parse_populations(
    given: Mapping[str, PopulationKeys], compartments: Sequence[str], infected: Collection[str]
) -> list[Population]:
    """Return the populations, the main one first. The order of `given` does not matter.

    Compartments that none lists are people. The main population is the people, or else the
    hosts whose compartment comes first.
    """
    members = _members(given, compartments)
    keys = {name: given.get(name) or PopulationKeys(compartments=members[name]) for name in members}
    hosts = [name for name in members if not _is_environment(name, keys[name], infected, members)]
    # A model may follow only the infected of each kind of host.
    hosts = hosts or [name for name in members if not keys[name].environment][:1]
    if not hosts:
        raise InputError("model.populations: all are environments, but one must be of hosts.")
    main = next((name for name in hosts if fold(name) == PEOPLE), hosts[0])
    populations = [
        Population(
            name,
            tuple(members[name]),
            unit=keys[name].unit or (name if name in hosts else "units"),
            environment=name not in hosts,
            declared=name in given,
            main=name == main,
        )
        for name in sorted(members, key=lambda name: name != main)
    ]
    for population in populations:
        for title in set(population.titles).intersection(compartments):
            raise InputError(
                f"model.compartments: '{title}' names a result of the {population.name}."
            )
    return populations


def _members(
    given: Mapping[str, PopulationKeys], compartments: Sequence[str]
) -> dict[str, list[str]]:
    """Return the compartments of each population, all in the order of `compartments`."""
    owners: dict[str, str] = {}
    for name, keys in given.items():
        where = f"model.populations.{name}"
        check_identifier(name, where)
        if sum(fold(other) == fold(name) for other in given) > 1:
            raise InputError(f"{where}: is given twice.")
        for written in keys.compartments:
            compartment = find_name(written, compartments, "compartment", where)
            if owners.setdefault(compartment, name) != name:
                raise InputError(f"{where}: {compartment} belongs to {owners[compartment]} too.")
    left_out = [name for name in compartments if name not in owners]
    if left_out and PEOPLE in map(fold, given):
        raise InputError(f"model.populations: no population lists {', '.join(left_out)}.")
    members: dict[str, list[str]] = {}
    for compartment in compartments:
        members.setdefault(owners.get(compartment, PEOPLE), []).append(compartment)
    return members


def _is_environment(
    name: str, keys: PopulationKeys, infected: Collection[str], members: Mapping[str, list[str]]
) -> bool:
    """Unless it is stated, an environment is a population that has nobody to infect."""
    if keys.environment is not None:
        return keys.environment
    own = members[name]
    return fold(name) != PEOPLE and (len(own) == 1 or all(item in infected for item in own))

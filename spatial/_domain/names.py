"""Finding towns and zones by the names that users write."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Sequence

from epifield._errors import InputError
from epifield._text import find_name, fold
from meshes._mesh import Town


class PlaceNames:
    """Finds a place as `find_name` does, in a time that does not grow with their number."""

    def __init__(self, names: Sequence[str], kind: str) -> None:
        self.names, self._kind = list(names), kind
        self._rows = {name: row for row, name in enumerate(names)}

    def row(self, name: str, where: str) -> int:
        if name not in self._rows:
            name = find_name(name, self._by_fold.get(fold(name), self.names), self._kind, where)
        return self._rows[name]

    def has(self, name: str) -> bool:
        return fold(name) in self._by_fold

    @functools.cached_property
    def _by_fold(self) -> dict[str, list[str]]:
        alike: dict[str, list[str]] = {}
        for name in self.names:
            alike.setdefault(fold(name), []).append(name)
        return alike


class TownNames(PlaceNames):
    """Also says what became of a town that the mesh does not list. `notes` are the mesher's."""

    def __init__(self, towns: Sequence[Town], notes: Sequence[str]) -> None:
        super().__init__(distinct(town.name for town in towns), "town")
        self._towns, self._notes = towns, notes

    def row(self, name: str, where: str) -> int:
        if name in self._rows or fold(name) in self._by_fold:
            return super().row(name, where)
        if hosts := self._hosts(name):
            raise InputError(
                f"{where}: {name} was merged into {' and '.join(self.names[row] for row in hosts)}"
                ", which holds its people. Name that town instead."
            )
        try:
            return super().row(name, where)
        except InputError as error:
            raise InputError(f"{error}{self._why_unlisted(name)}") from None

    def row_or_host(self, name: str, where: str) -> int:
        """Return the row of a town, or of the one town that it was merged into."""
        hosts = [] if fold(name) in self._by_fold else self._hosts(name)
        return hosts[0] if len(hosts) == 1 else self.row(name, where)

    def _hosts(self, suburb: str) -> list[int]:
        wanted = fold(suburb)
        return [row for row, town in enumerate(self._towns) if wanted in map(fold, town.suburbs)]

    def _why_unlisted(self, name: str) -> str:
        """Quote the notes that name the town, or else those on towns that were left out."""
        about_towns = [note for note in self._notes if re.search("town|suburb", note, re.I)]
        word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.I)
        notes = [note for note in about_towns if word.search(note)] or [
            note for note in about_towns if re.search("dropped|largest", note)
        ]
        if not notes:
            return "" if self.names else " The mesh has no towns; set mesh.towns."
        remedy = " Raise mesh.towns.largest to list more." if "largest" in "".join(notes) else ""
        return f" When the mesh was made: {' '.join(notes)}{remedy}"


def distinct(names: Iterable[str]) -> list[str]:
    """Number the later of equal names: San, San (2)."""
    seen: dict[str, None] = {}
    last_number: dict[str, int] = {}
    for name in names:
        unique = name
        while unique in seen:
            last_number[name] = last_number.get(name, 1) + 1
            unique = f"{name} ({last_number[name]})"
        seen[unique] = None
    return list(seen)

"""Matching the names and codes in a table to places, without ever guessing."""

import difflib
import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

from epifield._errors import InputError
from epifield._model.table_values import is_total
from epifield._reports.keys import ReportKeys
from epifield._reports.remarks import Remarks, counted, listed
from epifield._tables.numbers import is_missing
from epifield._text import fold, suggestion

REGION = -1
_LIKENESS = 0.6
_CANDIDATES = 3
_TOTAL = re.compile(r"\b(sub)?total[e]?s?\b|^(national|overall)$", re.IGNORECASE)

type Places = Mapping[str, Collection[str]]
type Spelling = tuple[str, ...]


def spelling(name: str) -> Spelling:
    """Fold a name but keep its numbers apart: 012 is 12 and 12.0, while 1.11 is not 11.1."""
    pieces = re.split(r"(\d+)", re.sub(r"^(\d+)\.0$", r"\1", name.strip()))
    return tuple(
        piece.lstrip("0") if index % 2 else "".join(filter(str.isalnum, fold(piece)))
        for index, piece in enumerate(pieces)
    )


def names_a_total(label: str) -> bool:
    return is_total(label) or bool(_TOTAL.search(label.replace("_", " ")))


class PlaceFinder:
    """Without `places`, every name is taken for a place of its own."""

    def __init__(self, places: Places | None, keys: ReportKeys, remarks: Remarks) -> None:
        self.takes_any_name = places is None
        self.names = list(places or {})
        self._remarks = remarks
        self._renamed = {spelling(name): place for name, place in keys.rename.items()}
        self._ignored_names = keys.ignore
        self._ignored = set(map(spelling, keys.ignore))
        # In order of precedence: names, then codes; each as written, and then in any spelling.
        self._indexes: list[dict[str | Spelling, set[int]]] = [defaultdict(set), defaultdict(set)]
        for row, (name, others) in enumerate((places or {}).items()):
            for index, texts in zip(self._indexes, ([name], others), strict=True):
                for text in texts:
                    index[text].add(row)
                    index[spelling(text)].add(row)
        for place in keys.rename.values() if self.names else ():
            if len(self._rows(place)) != 1:
                raise InputError(
                    f"{remarks.where}.rename: there is no one place '{place}'."
                    + suggestion(place, self.names)
                )

    def is_ignored(self, name: str) -> bool:
        return spelling(name) in self._ignored

    def is_renamed(self, name: str) -> bool:
        return spelling(name) in self._renamed

    def row(self, name: str) -> int | None:
        rows = self._rows(self._renamed.get(spelling(name), name))
        return next(iter(rows)) if len(rows) == 1 else None

    def not_ignored(self) -> set[int]:
        return set(range(len(self.names))) - {self.row(name) for name in self._ignored_names}

    def resemble_places(self, names: list[str]) -> bool:
        alike = sum(bool(self._candidates(name, [])) for name in names)
        return self.takes_any_name or alike >= len(names) / 2

    def name(self, row: int) -> str:
        return "the region" if row == REGION else self.names[row]

    def match(self, names: Sequence[str], column: str | None) -> dict[str, int]:
        """Return the place of each name that is kept. They are a column's cells, or headers."""
        what = "row" if column else "column"
        tally = Counter(names)
        kept = [name for name in tally if not (name and self.is_ignored(name))]
        unknown = [name for name in kept if self.row(name) is None]
        blank = [name for name in unknown if is_missing(name)]
        totals = [name for name in unknown if names_a_total(name)]
        misses = [name for name in unknown if name not in {*blank, *totals}]
        if self.takes_any_name:
            for name in misses:
                self._add(self._renamed.get(spelling(name), name))
        elif misses and not self.names:
            return self._only_place(misses)
        elif misses:
            raise self._refusal(misses, column, {self.row(name) for name in kept})
        found = {name: row for name in kept if (row := self.row(name)) is not None}
        if not found and len(totals or blank) == 1:
            return {(totals or blank)[0]: REGION}
        if unnamed := sum(tally[name] for name in blank):
            if unnamed > sum(tally[name] for name in found):
                raise self._remarks.refusal(
                    f"most {what}s have no place. If a name holds for the rows below it, as in "
                    "merged cells, fill it in."
                )
            self._remarks.note(f"left out {counted(unnamed, what)} with no place.")
        if totals:
            number = counted(sum(tally[name] for name in totals), what)
            self._remarks.note(f"left out {number} of totals: {listed(totals)}.")
        return found

    def _rows(self, name: str) -> set[int]:
        forms: list[str | Spelling] = [name, spelling(name)]
        found = (index[form] for index in self._indexes for form in forms if form in index)
        return next(found, set()) if name else set()

    def _add(self, name: str) -> None:
        if not self._rows(name):
            self._indexes[0][spelling(name)].add(len(self.names))
            self.names.append(name)

    def _only_place(self, names: list[str]) -> dict[str, int]:
        if len(set(map(spelling, names))) > 1:
            raise self._remarks.refusal(
                f"it has several places ({listed(names)}), and the model has none. "
                "Choose one with the key where, or with column if each has its own."
            )
        self._remarks.note(f"took {names[0]} for the whole region.")
        return dict.fromkeys(names, REGION)

    def _refusal(self, misses: list[str], column: str | None, taken: set[int | None]) -> InputError:
        without_data = [name for row, name in enumerate(self.names) if row not in taken]
        near = {name: self._candidates(name, without_data) for name in misses}
        source = f"the column '{column}'" if column else "the header"
        lines = [f"no place matches {counted(len(misses), 'name')} in {source}."]
        for name, candidates in near.items():
            offer = " or ".join(map(_quoted, candidates))
            lines.append(f"  {_quoted(name)}: " + (f"is it {offer}?" if offer else "none is alike"))
        lines.append("Check these keys, and add them to any that you have:")
        if pairs := [f"{_quoted(name)} = {_quoted(to[0])}" for name, to in near.items() if to]:
            lines.append(f"rename = {{ {', '.join(pairs)} }}")
        if unlike := [_quoted(name) for name, candidates in near.items() if not candidates]:
            lines.append(f"ignore = [{', '.join(unlike)}]")
        if column and taken == {None}:
            lines.append(f"If it holds no places, ignore {_quoted(column)}, or set the key place.")
        if without_data:
            lines.append(f"Places without data: {listed(without_data, 30)}.")
        return self._remarks.refusal("\n".join(lines))

    def _candidates(self, name: str, without_data: list[str]) -> list[str]:
        """Offer the places that share the name, or like ones; those that lack data come first."""
        if namesakes := self._rows(name):
            return [self.names[row] for row in sorted(namesakes)]
        folded = fold(name)
        for options in (without_data, self.names):
            by_fold = {fold(option): option for option in options}
            near = difflib.get_close_matches(folded, by_fold, _CANDIDATES, _LIKENESS)
            # `Kenema District` is no close match of `Kenema`.
            near += [key for key in by_fold if _has_word(name, by_fold[key]) and key not in near]
            if near:
                return [by_fold[key] for key in near[:_CANDIDATES]]
        return []


def _has_word(one: str, other: str) -> bool:
    short, long = sorted((set(map(fold, text.split())) for text in (one, other)), key=len)
    return short <= long


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)

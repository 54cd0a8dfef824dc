"""Finding the columns of places, ages and values by their usual names."""

import re

from epifield._model.age_groups import read_groups
from epifield._model.calendar import days_in, tidy
from epifield._model.table_values import listed_columns
from epifield._reports.keys import ReportKeys
from epifield._reports.places import PlaceFinder
from epifield._reports.remarks import Remarks
from epifield._tables import Table
from epifield._tables.date_columns import names_time
from epifield._tables.numbers import is_missing, is_number
from epifield._text import find_name, fold
from epifield._units import DAYS_IN, unit_in, words

type Ages = tuple[float, float]


def _names(text: str) -> list[str]:
    return text.split()


_PLACE_WORDS = _names(
    "place location district zone town county province region state area city municipality name "
    "department prefecture commune departement departamento municipio provincia regione distrito "
    "comune kreis landkreis lieu ville nom nombre adm admin"
)
_CODE_WORDS = _names("code codice codigo fips pcode geoid nuts ags")
_VALUES = {
    "counts": _names(
        "count counts cases newcases casecount cas casos casi falle confirmed incidence "
        "observation value n"
    ),
    "survey": _names(
        "positive positives pos npositive npos seropositive infected cases count "
        "prevalence seroprevalence share proportion percent percentage positivity value"
    ),
    "measurement": _names("value measurement observation concentration"),
}
_TESTED = _names("tested ntested tests samplesize sampled examined n total tot denominator")
_NEVER_VALUES = _names("population pop lat latitude lon long lng longitude id index")
_AGE_WORDS = {"age", "ages", "agegroup", "edad", "alter", "altersgruppe", "idade"}
_LOWER, _UPPER = {"min", "lower", "from", "low", "start"}, {"max", "upper", "to", "high", "end"}


def named_column(table: Table, name: str, key: str, remarks: Remarks) -> str:
    return find_name(name, table.columns, "column", f"{remarks.where}.{key}: {table.name}")


def place_column(
    table: Table,
    free: list[str],
    keys: ReportKeys,
    finder: PlaceFinder,
    remarks: Remarks,
    times_repeat: bool = True,
) -> str | None:
    """Return the column that names most places, or else one whose header says that it does."""
    if keys.place:
        return named_column(table, keys.place, "place", remarks)
    of_a_place = [name for name in free if finder.row(name) is not None and table.has_numbers(name)]
    free = [name for name in free if name not in of_a_place]
    cells = {name: set(table.texts(name, allow_unsaved=True)) for name in free}
    texts = [name for name in free if not all(is_number(c) or is_missing(c) for c in cells[name])]
    headed = [name for name in free if _heads_places(name, name in texts) and any(cells[name])]
    options = sorted({*texts, *headed}, key=lambda name: (name not in texts, free.index(name)))

    def places_named(name: str) -> tuple[int, bool]:
        return len({finder.row(cell) for cell in cells[name]} - {None}), name in headed

    if options and places_named(best := max(options, key=places_named))[0]:
        return best
    if finder.takes_any_name:
        # Under any other header, text is of places only if it has rows of one time to tell apart.
        varied = [name for name in options if len(cells[name]) > 1]
        likely = [name for name in varied if name in headed] or (varied if times_repeat else [])
        return max(likely, key=lambda name: len(cells[name]), default=None)
    if of_a_place:
        return None
    chosen = set(map(fold, keys.where or {}))
    # A column that chooses rows may name the whole region, but may also hold a near miss.
    headed = [
        name
        for name in options
        if name in headed and (fold(name) not in chosen or finder.resemble_places([*cells[name]]))
    ]
    return max(headed, key=lambda name: len(cells[name]), default=None)


def _heads_places(header: str, holds_text: bool) -> bool:
    found = set(words(header))
    if names_time(header) or "country" in found:
        return False
    if found & set(_CODE_WORDS):
        return True
    if not holds_text and (found - {*_PLACE_WORDS, "id"} or re.search(r"(?i)^(?!adm).*\d", header)):
        return False  # `region_cases` and `Zone 1` head values
    return bool(found & set(_PLACE_WORDS))


def tested_column(table: Table, free: list[str], keys: ReportKeys, remarks: Remarks) -> str | None:
    if keys.kind != "survey" or isinstance(keys.tested, int):
        return None
    if keys.tested:
        return named_column(table, keys.tested, "tested", remarks)
    if found := _usual(free, _TESTED):
        return found
    raise remarks.refusal(
        'a survey needs the number tested. Name its column with tested = "NAME", or give a '
        f"sample size, as in tested = 500. The columns are: {listed_columns(table)}."
    )


def value_columns(table: Table, free: list[str], keys: ReportKeys, remarks: Remarks) -> list[str]:
    """Return the columns that are named, or the one with a usual name, or all with numbers."""
    if keys.column is not None:
        names = [keys.column] if isinstance(keys.column, str) else keys.column
        return list(dict.fromkeys(named_column(table, name, "column", remarks) for name in names))
    numeric = [
        name
        for name in free
        if table.has_numbers(name) and fold(name) not in _NEVER_VALUES and not names_time(name)
    ]
    if usual := _usual(free, _VALUES[keys.kind]):
        if numeric and numeric != [usual]:
            remarks.note(f"read the column '{usual}'. The key column chooses another.")
        return [usual]
    return numeric


def _usual(columns: list[str], names: list[str]) -> str | None:
    return next((column for name in names for column in columns if fold(column) == name), None)


def age_columns(table: Table, free: list[str], keys: ReportKeys, remarks: Remarks) -> list[str]:
    """Return no column, that of ages or groups, or those of the groups' first and last ages."""
    if keys.age:
        return [named_column(table, keys.age, "age", remarks)]
    chosen = set(map(fold, keys.where or {}))
    found = [name for name in free if _AGE_WORDS & set(words(name)[:1])]
    found = [name for name in found if fold(name) not in chosen and keys.rows != "cases"]
    bounds = [name for ends in (_LOWER, _UPPER) for name in found if ends & set(words(name))]
    return bounds if len(bounds) == 2 else found[:1]


def read_ages(table: Table, columns: list[str], unit: str) -> list[Ages]:
    """Return each row's lower and upper age in the scenario's unit. Plain numbers are exact."""
    header, cells = columns[0], table.texts(columns[0])
    if len(columns) == 2:
        pairs = zip(cells, table.texts(columns[1]), strict=True)
        cells = [f"{first}+" if is_missing(last) else f"{first}-{last}" for first, last in pairs]
    own_unit, model_days = unit_in(header), days_in(unit)
    if all(map(is_number, cells)) and not any(w in fold(header) for w in ("group", "band")):
        factor = DAYS_IN[own_unit] / model_days if own_unit and model_days else 1.0
        if (ages := table.numbers(header)).min() >= 0:
            return [(tidy(age * factor), tidy(age * factor)) for age in ages]
    rows = {cell: row for row, cell in enumerate(cells)}
    labels = list(rows)
    groups = read_groups(labels, [table.where(row) for row in rows.values()], True, own_unit, unit)
    edges = groups.edges.tolist()
    bounds = {labels[label]: (edges[k], edges[k + 1]) for k, label in enumerate(groups.order)}
    return [bounds[cell] for cell in cells]

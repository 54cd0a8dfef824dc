"""How a table labels its rows by group, and the rows that no group would get."""

from collections import Counter
from collections.abc import Mapping, Sequence

from epifield._errors import InputError
from epifield._model.table_values import is_total, matching_rows
from epifield._tables import Table
from epifield._text import fold

SEXES = {
    "female": ("f", "females", "woman", "women", "girls", "femme", "femmes"),
    "male": ("m", "males", "man", "men", "boys", "homme", "hommes"),
}
_SEX_NAMED = {word: sex for sex, spellings in SEXES.items() for word in (sex, *spellings)}
_BOTH_SEXES = ("both", "bothsexes", "t", "persons")


def meaning(label: str) -> str:
    return _SEX_NAMED.get(fold(label), fold(label))


def is_everyone(label: str) -> bool:
    return is_total(label) or fold(label) in _BOTH_SEXES


def usual_spellings(table: Table, column: str) -> dict[str, str]:
    """Return the commonest way in which a column writes each meaning."""
    rarest_first = reversed(Counter(table.texts(column)).most_common())
    return {meaning(cell): cell for cell, _ in rarest_first}


def check_rows(
    table: Table, column: str, labels: Sequence[str], age_column: str | None, where: str
) -> list[str]:
    """Refuse a row that seems meant for one of the labels, and return notes on others left out."""
    cells = table.texts(column)
    ages = table.texts(age_column) if age_column else [""] * len(cells)
    rows = {label: matching_rows(table, column, label, None) for label in labels}
    taken, spelt = set().union(*rows.values()), {meaning(label): label for label in labels}
    strays = [
        row
        for row, cell in enumerate(cells)
        if row not in taken and not is_total(ages[row])
        if meaning(cell) in spelt or not is_everyone(cell)
    ]
    # With other groupings, it is usual for a table to have more groups than the model.
    a_sex_is_short = spelt.keys() >= SEXES.keys() and len(set(map(len, rows.values()))) > 1
    for row in strays:
        found = f"{where}: {table.where(row)}: {column} is '{cells[row]}'"
        if usual := spelt.get(meaning(cells[row])):
            raise InputError(f"{found}, but '{usual}' in other rows. Write it in one way.")
        if a_sex_is_short:
            raise InputError(
                f"{found}, which is none of {', '.join(map(repr, labels))}, and these have "
                "unequal numbers of rows. Correct the row, or remove it."
            )
    notes = _age_notes({label: [ages[row] for row in own] for label, own in rows.items()})
    if strays:
        notes.append(
            f"has rows for no group, which are left out: {len(strays):,}, the first with "
            f"{column} = '{cells[strays[0]]}'."
        )
    return [f"{where}: {table.name} {note}" for note in notes]


def _age_notes(ages: Mapping[str, list[str]]) -> list[str]:
    folded = {label: set(map(fold, own)) for label, own in ages.items()}
    return [
        f"has the age {age} for '{label}', but not for '{other}'."
        for label, own in ages.items()
        for age in own
        for other in ages
        if fold(age) not in folded[other] and not is_total(age)
    ][:1]

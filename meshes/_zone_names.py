"""Which polygons of a layer make one zone, and a distinct name for each zone."""

import re
from collections import defaultdict

from epifield._text import fold
from meshes._gis.features import Features
from meshes._gis.naming import name_attribute
from meshes._notes import Notes, counted, listed
from meshes._sources import Layer

LONGEST_NAME = 200
# Folded attributes in which the parts of one district differ: row numbers and measures.
_OF_A_PART = re.compile(r"(ogc)?fid\d*|objectid\d*|cartodbid|part.*|.*(area|leng|perim|sqkm|km2).*")


def name_features(features: Features, source: Layer, notes: Notes) -> list[str]:
    """Return the name of each feature's zone. Features get one name only if they are one zone."""
    chosen = getattr(source, "name", None)
    attribute = chosen or name_attribute(features, source)
    texts = features.texts(attribute) if attribute else [""] * len(features)
    if attribute and not chosen:
        notes.append(f"{features.label}: took the zones' names from '{attribute}'.")
    if unnamed := texts.count(""):
        notes.append(f"{features.label}: numbered {counted(unnamed, 'zone')} without a 'name'.")
    names = [text[:LONGEST_NAME] or f"Zone {number}" for number, text in enumerate(texts, start=1)]
    traits = {} if chosen else _traits(features, attribute)
    return distinct_names(names, traits, features.label, notes)


def distinct_names(
    names: list[str], traits: dict[str, list[str]], label: str, notes: Notes
) -> list[str]:
    """Join the rows of one name that agree in all `traits`, and tell the others apart."""
    namesakes: dict[object, dict[object, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, name in enumerate(names):
        # Folding alone would make the codes 1.11 and 11.1 the same.
        spelling = fold(name), *re.findall(r"\d+", name)
        namesakes[spelling][tuple(fold(values[row]) for values in traits.values())].append(row)

    result, joined, renamed = list(names), [], []
    taken: set[str] = set()
    # Names that need no change go first, so that a changed one never displaces them.
    for group in sorted(namesakes.values(), key=lambda group: len(group) > 1):
        zones = list(group.values())
        telling = _telling_trait(traits, [rows[0] for rows in zones]) if len(zones) > 1 else None
        for rows in zones:
            given = names[rows[0]]
            name = unused_name(f"{given} ({telling[rows[0]]})" if telling else given, taken)
            for row in rows:
                result[row] = name
            if len(rows) > 1:
                joined.append(f"{name} ({len(rows)} polygons)")
            if name != given:
                renamed.append(name)
    if joined:
        notes.append(f"{label}: joined the polygons of one name: {listed(joined, 20)}.")
    if renamed:
        notes.append(
            f"{label}: kept apart different zones of one name, as {listed(renamed, 20)}. "
            "Giving their attribute as 'name' joins them."
        )
    return result


def unused_name(wanted: str, taken: set[str]) -> str:
    """Return a name, numbered if its folded form is taken, and take it."""
    name, number = wanted, 1
    while fold(name) in taken:
        number += 1
        name = f"{wanted} ({number})"
    taken.add(fold(name))
    return name


def _traits(features: Features, naming: str | None) -> dict[str, list[str]]:
    return {
        attribute: features.texts(attribute)
        for attribute in features.attributes
        if attribute != naming and not _OF_A_PART.fullmatch(fold(attribute))
    }


def _telling_trait(traits: dict[str, list[str]], rows: list[int]) -> list[str] | None:
    """Return the trait that tells these rows apart most readably: a parent's name, or a code."""

    def tells_apart(values: list[str]) -> bool:
        return len({fold(values[row]) for row in rows} - {""}) == len(rows)

    def has_digits(values: list[str]) -> bool:
        return any(re.search(r"\d", values[row]) for row in rows)

    usable = [
        values
        for attribute, values in traits.items()
        if tells_apart(values) and (not has_digits(values) or re.search("id|cod", fold(attribute)))
    ]
    return min(usable, key=has_digits, default=None)

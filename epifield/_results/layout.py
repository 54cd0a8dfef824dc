"""What the columns and frames of results stand for: places, dates and variants."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._model.calendar import days_in
from epifield._results.source import Columns, Source
from epifield._text import find_name

PLACE_KINDS = ("town", "zone")
_SECONDS_IN_A_DAY = 86_400


def split_by_place(table: Columns) -> tuple[Columns, dict[tuple[str, str], Columns]]:
    """Return the columns of the whole region, and those of each (kind, place) by quantity."""
    whole: Columns = {}
    places: dict[tuple[str, str], Columns] = defaultdict(dict)
    for title, column in table.items():
        # A place's name may hold colons; a kind and a quantity cannot.
        kind, _, rest = title.partition(":")
        place, colon, quantity = rest.rpartition(":")
        if colon and kind in PLACE_KINDS:
            places[kind, place][quantity] = column
        else:
            whole[title] = column
    return whole, dict(places)


def dates_of(source: Source, times: NDArray[np.float64]) -> NDArray[np.datetime64] | None:
    """Return the moments, to the second, or None if the scenario has no start."""
    start, unit = source.calendar
    if start is None:
        return None
    days = days_in(unit)
    if days is None:
        warnings.warn(
            f"{source.label}: there are no dates, since time.unit is '{unit}' and not hours, days, "
            "weeks, months or years.",
            stacklevel=2,
        )
        return None
    seconds = np.rint(times * days * _SECONDS_IN_A_DAY).astype("timedelta64[s]")
    return np.datetime64(start, "s") + seconds


def variants_of(source: Source) -> NDArray[Any] | None:
    """Name the frames of `compare`, which are variants; return None where frames are times."""
    tables = source.table_names()
    if "series" in tables or "allocation" in tables or "infected" not in source.frame(0):
        return None
    numbers = source.times.astype(int)
    return source.table("comparison")["variant"][numbers] if "comparison" in tables else numbers


def frame_number(source: Source, frame: int) -> int:
    """Return a frame's index counted from the first, or say why there is no such frame."""
    if not source.has_frames():
        raise InputError(f"{source.label}: no fields were kept. Use to_pandas for the tables.")
    count = len(source.times)
    if not isinstance(frame, int | np.integer) or not -count <= frame < count:
        raise InputError(
            f"{source.label}: frame should be a whole number from {-count} to {count - 1}, "
            f"an index into `times`, and not {frame!r}."
        )
    return int(frame) % count


def one_field(source: Source, name: str, frame: int) -> tuple[str, NDArray[np.float64], str]:
    """Return a field's own name, its values in one frame, and a caption for that frame."""
    number = frame_number(source, frame)
    fields = source.frame(number)
    name = find_name(name, fields, "field", source.label)
    if (variants := variants_of(source)) is not None:
        return name, fields[name], f"variant {variants[number]}"
    caption = f"t = {source.times[number]:g} {source.calendar[1]}".strip()
    if (dates := dates_of(source, source.times)) is not None:
        caption += f" ({dates[number].astype('datetime64[D]')})"
    return name, fields[name], caption


def dimension_of(source: Source) -> int:
    return source.mesh[1].shape[1] - 1


def unused_name(name: str, taken: Iterable[str]) -> str:
    """Add underscores to a user's name, such as a compartment `date`, until it is free."""
    taken = set(taken)
    while name in taken:
        name += "_"
    return name

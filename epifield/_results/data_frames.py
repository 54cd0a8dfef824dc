"""Tables as pandas data frames."""

import numpy as np
import pandas as pd

from epifield._results.layout import dates_of, split_by_place, unused_name
from epifield._results.source import Columns, Source

WHOLE_REGION = ("total", "total")


def data_frame(source: Source, name: str) -> pd.DataFrame:
    table = source.table(name)
    if name != "series":
        return pd.DataFrame(table)
    times = table.pop("time")
    dates = dates_of(source, times)
    return tidy({"time": times} if dates is None else {"time": times, "date": dates}, table)


def tidy(keys: Columns, table: Columns) -> pd.DataFrame:
    """Give each row of `table`, which `keys` label, a row for the whole and for each place."""
    whole, by_place = split_by_place(table)
    places = {WHOLE_REGION: whole, **by_place}
    rows = len(next(iter(keys.values())))
    columns = {title: np.repeat(column, len(places)) for title, column in keys.items()}
    columns["kind"] = np.tile([kind for kind, _ in places], rows)
    columns["place"] = np.tile([place for _, place in places], rows)
    missing = np.full(rows, np.nan)
    for quantity in dict.fromkeys(title for own in places.values() for title in own):
        side_by_side = np.column_stack([own.get(quantity, missing) for own in places.values()])
        columns[unused_name(quantity, columns)] = side_by_side.ravel()
    return pd.DataFrame(columns)

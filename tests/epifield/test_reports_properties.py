"""Seeded trials: layout changes nothing, totals are kept, and the future cannot be seen."""

import csv
import datetime
import random
from itertools import accumulate

import numpy as np
import openpyxl
import pytest

from epifield._errors import InputError
from epifield._reports.keys import ReportKeys
from epifield._reports.reading import read_reports, time_span

PLACES = {"Ségou": ["12"], "Nord-Est": ["13"], "Grand'Anse": ["14"]}
SPELLINGS = [list(PLACES), ["SEGOU", "nord est", "Grand Anse"], ["012", "013", "014"]]
MONDAY = datetime.date(2023, 12, 18)


def day(number):
    return MONDAY + datetime.timedelta(number)


def write(folder, rows, rng):
    if rng.random() < 0.2:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "data.xlsx")
        return folder / "data.xlsx"
    with (folder / "data.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=rng.choice(",;\t")).writerows(rows)
    return folder / "data.csv"


def laid_out(values, names, time_header, rng):
    """Return {(place, time): value} as rows in any order, in one of the three layouts."""
    times = list(dict.fromkeys(time for _, time in values))
    places = rng.sample(range(len(names)), len(names))
    layout = rng.choice(["long", "by place", "by date"][: 3 if time_header == "date" else 2])
    if layout == "long":
        header = ["district", time_header, "cases"]
        rows = [[names[place], time, value] for (place, time), value in values.items()]
    elif layout == "by place":
        header = [time_header, *(names[place] for place in places)]
        rows = [[time, *(values.get((place, time)) for place in places)] for time in times]
    else:
        header = ["district", *times]
        rows = [[names[place], *(values.get((place, time)) for time in times)] for place in places]
    return [header, *rng.sample(rows, len(rows))]


def content(reports):
    columns = (reports.place, reports.start, reports.end, reports.value)
    return np.column_stack(columns).tolist(), reports.following(3)


@pytest.mark.parametrize("seed", range(60))
def test_any_layout_gives_the_same_reports(tmp_path, seed):
    rng, weeks = random.Random(seed), 6
    daily = np.array([[rng.choice([0, 0, 1, 2, 5]) for _ in range(7 * weeks)] for _ in PLACES])
    weekly = daily.reshape(len(PLACES), weeks, 7).sum(axis=2)
    header, keys, counts = "date", {}, weekly
    times = [day(7 * week) for week in range(weeks)]
    match rng.choice(["dates", "day-first", "iso", "ending", "daily"]):
        case "day-first":
            times = [f"{time:%d/%m/%Y}" for time in times]
        case "iso":
            times = [f"{time:%G-W%V}" for time in times]
        case "ending":
            header, times = "week ending", [day(7 * week + 6) for week in range(weeks)]
        case "daily":
            keys, counts, times = {"sum_weeks_from": "monday"}, daily, list(map(day, range(42)))
    if rng.random() < 0.4:
        keys["cumulative"], counts = True, counts.cumsum(axis=1)
    values = {(place, times[k]): int(count) for (place, k), count in np.ndenumerate(counts)}
    file = write(tmp_path, laid_out(values, rng.choice(SPELLINGS), header, rng), rng)
    keys = ReportKeys(table=file, **keys)

    reports = read_reports(keys, "data", PLACES, "days")
    first = (MONDAY - datetime.date(1970, 1, 1)).days
    expected = [[p, first + 7 * w, first + 7 * w + 7, n] for (p, w), n in np.ndenumerate(weekly)]
    ahead = [(first + 7 * w, first + 7 * w + 7) for w in range(weeks, weeks + 3)]
    assert content(reports) == (expected, ahead)
    span = time_span(keys, "data", "days")
    assert (set(span.start), span.following(3)) == (set(reports.start), ahead)


@pytest.mark.parametrize("seed", range(30))
def test_mended_totals_are_kept_and_no_count_is_negative(tmp_path, seed):
    rng = random.Random(seed)
    totals = [max(t, 0) for t in accumulate(rng.randint(-6, 9) for _ in range(30))]
    cells = [total if rng.random() < 0.8 else None for total in totals[:-1]] + totals[-1:]
    rows = [["date", "total"], [day(-1), 0], *([day(k), cell] for k, cell in enumerate(cells))]
    keys = ReportKeys(table=write(tmp_path, rows, rng), cumulative=True)
    reports = read_reports(keys, "data", {}, "days")
    assert reports.value.min() >= 0
    assert np.array_equal(reports.start[1:], reports.end[:-1])
    # Each total becomes the least of those from it on.
    known = [cell for cell in [0, *cells] if cell is not None]
    assert reports.value.cumsum().tolist() == [min(known[k:]) for k in range(len(known))]


FORMS = {
    "weekly": (7, {}),
    "weeks that end": (7, {"ending": True}),
    "weekly totals": (7, {"cumulative": True}),
    "daily totals in weeks": (1, {"cumulative": True, "sum_weeks_from": "monday"}),
    "daily counts in weeks": (1, {"sum_weeks_from": "monday"}),
    "without zeros": (7, {"rows": "nonzero"}),
    "irregular totals": (None, {"cumulative": True}),
    "survey": (None, {"kind": "survey", "tested": 50}),
}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("form", FORMS)
def test_nothing_after_the_origin_changes_the_result(tmp_path, form, seed):
    rng, (step, keys) = random.Random(seed), FORMS[form]
    days = range(0, 70, step) if step else sorted({*rng.sample(range(70), 20), 41})
    origin, last_seen = (rng.randint(35, 41) if step else 41), 41
    if "ending" in keys:
        origin, last_seen = rng.randint(29, 35), 35
    rows = []
    for name in PLACES:
        counts = [rng.randint(0, 9) for _ in days]
        counts = list(accumulate(counts)) if "cumulative" in keys else counts
        rows += [[name, day(k), n] for k, n in zip(days, counts, strict=True)]
    past = [row for row in rows if row[1] <= day(last_seen)]
    future = [row for row in rows if row[1] > day(last_seen)]
    futures = [
        future,
        [],
        [[name, date, rng.choice([0, 1, -4, 2.5, "?", None])] for name, date, _ in future],
        [*future, *future, ["Atlantis", day(50), 1], ["Ségou", day(last_seen + 1), "1,5"]],
    ]
    results = []
    for later in futures:
        file = write(tmp_path, [["place", "date", "cases"], *later, *past], rng)
        reports = read_reports(ReportKeys(table=file, **keys), "data", PLACES, "days", day(origin))
        results.append(content(reports))
    assert results[1:] == results[:1] * 3
    seen_until = (day(last_seen) - datetime.date(1970, 1, 1)).days
    assert reports.end.max() == seen_until + (form != "survey")


def test_later_arrivals_are_as_none(tmp_path):
    results = []
    for later in (["14", day(30)], ["14", day(300)], ["14", None], [], ["Atlantis", day(21)]):
        rows = [["town", "date"], ["Ségou", day(2)], ["Nord-Est", day(9)], later]
        keys = ReportKeys(table=write(tmp_path, rows, random.Random(0)), kind="arrival")
        results.append(content(read_reports(keys, "data", PLACES, "days", day(20))))
    assert results[1:] == results[:1] * 4


@pytest.mark.parametrize("seed", range(10))
def test_any_table_is_read_or_refused_with_a_message(tmp_path, seed):
    rng = random.Random(seed)
    cells = {
        "date": ["2024-01-01", "2024-01-08", "2024-01-09", "2024-02-01", "2024-03-31", ""],
        "week": [0, 1, 2, 3.5, 52, "Total"],
        "place": ["Ségou", "13", "13", "Total", ""],
        "age": [1, 2, "3-9", ""],
        "tested": [0, 50, 50, ""],
        **{name: [0, 3, 40, -2, ""] for name in ("count", "Ségou", "2024-01-01", "2024-01-08")},
    }
    options = {
        "kind": ["survey", "measurement", "arrival"],
        "period": ["week", "month", "irregular", 2],
        "ending": [True, False],
        "cumulative": [True, False],
        "rows": ["nonzero", "cases"],
        "duplicates": ["add", "last", "keep"],
        "sum_weeks_from": ["monday"],
        "watched_until": [3, "2024-01-20"],
    }
    accepted = 0
    for _ in range(100):
        header = [rng.choice(["date", "week"]), "count", *rng.sample(list(cells), 2)]
        header = list(dict.fromkeys(header))[rng.random() < 0.2 :]
        rows = [[rng.choice(cells[name]) for name in header] for _ in range(rng.randint(1, 5))]
        file = tmp_path / "data.csv"
        file.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
        chosen = {key: rng.choice(values) for key, values in options.items() if rng.random() < 0.2}
        until = rng.choice([None, None, None, 2, datetime.date(2024, 1, 8)])
        try:
            keys = ReportKeys(table=file, **chosen)
        except ValueError:
            continue
        try:
            reports = read_reports(keys, "data", PLACES, "days", until)
        except InputError:
            continue
        accepted += 1
        assert np.isfinite(reports.value).all()
        assert keys.kind == "measurement" or reports.value.min() >= 0
        assert not (reports.end < reports.start).any()
        assert all(reports.label(*period) for period in reports.following(2))
    assert accepted

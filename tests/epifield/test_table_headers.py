"""Units of time and periods that headers state, and dates that a spreadsheet has swapped."""

import datetime
import random

import openpyxl
import pytest

from epifield import InputError
from epifield._model.calendar import Calendar
from epifield._model.parameters import Parameters
from epifield._model.values import FromTable
from epifield._units import days_per, multiple_in

YEAR, MONTH = 365.25, 365.25 / 12


def read_file(path, **keys):
    calendar = Calendar(end=400, start=datetime.date(2020, 3, 1), unit="days")
    parameters = Parameters({"p": FromTable(table=path, **keys)}, calendar)
    leaf = parameters.leaves["p"]
    return leaf.times, [part.value for part in leaf.parts], parameters.notes


@pytest.fixture
def read(tmp_path):
    def times_values_and_notes(text, **keys):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_file(tmp_path / "t.csv", **keys)

    return times_values_and_notes


@pytest.mark.parametrize(
    ("header", "days", "multiple"),
    [
        ("Deaths per 10000 per day", 1, 1e-4),
        ("Deaths per 1,000 per month", MONTH, 1e-3),
        ("Deaths/10,000/day", 1, 1e-4),
        ("deaths per day per 100 000", 1, 1e-5),
        ("rate_per_100k_per_week", 7, 1e-5),
        ("DeathsPer1000PerYear", YEAR, 1e-3),
        ("per 100k py", YEAR, 1e-5),
        ("cases/1000PY", YEAR, 1e-3),
        ("per 1000 child-years", YEAR, 1e-3),
        ("per 10 person-years", YEAR, 0.1),
        ("Deaths per person and year", YEAR, 1),
        ("per million person-days", 1, 1e-6),
        ("per hundred thousand per week", 7, 1e-5),
        ("per 10⁵ per yr", YEAR, 1e-5),
        ("per 1e5 a year", YEAR, 1e-5),
        ("décès pour 1000 par an", YEAR, 1e-3),
        ("% per month", MONTH, 0.01),
        ("per cent per annum", YEAR, 0.01),
        ("growth (% p.a.)", YEAR, 0.01),
        ("rate (d-1)", 1, 1),
        ("rate (d⁻¹)", 1, 1),
        ("rate [wk^{-1}]", 7, 1),
        ("rate per-day", 1, 1),
        ("deaths per 10 days", 10, 1),
        ("deaths per 1000 per 10 days", 10, 1e-3),
        ("per 2.5 days", 2.5, 1),
        ("per fortnight", 14, 1),
        ("per 1,00,000", None, 1e-5),
        ("slope (1/K)", None, 1),
        ("per 0 days", None, 1),
        ("people per km2", None, 1),
        ("per household", None, 1),
        ("pressure (kPa)", None, 1),
    ],
)
def test_the_ways_to_write_a_unit(header, days, multiple):
    assert (days_per(header), multiple_in(header)) == (days, pytest.approx(multiple))


def test_any_multiple_goes_with_any_time_in_either_order():
    rng = random.Random(0)
    multiples = {"1000": 1e-3, "10,000": 1e-4, "100k": 1e-5, "100 000 people": 1e-5, "10^6": 1e-6}
    spans = {"day": 1, "wk": 7, "10 days": 10, "Month": MONTH, "annum": YEAR}
    for _ in range(200):
        multiple, span = rng.choice(list(multiples)), rng.choice(list(spans))
        parts = [rng.choice([" per ", "/", "_per_"]) + part for part in (multiple, span)]
        header = "deaths" + "".join(rng.sample(parts, 2))
        assert days_per(header) == spans[span], header
        assert multiple_in(header) == pytest.approx(multiples[multiple]), header


@pytest.mark.parametrize(
    ("header", "value", "said"),
    [
        ("weekly rate", 2, "is converted"),
        ("Taux hebdomadaire", 2, "is converted"),
        ("annual_mortality", 14 / YEAR, "is converted"),
        ("monthly rate per week", 2, "is converted"),
        ("weekly cases", 14, 'set per = "week" to convert'),
        ("monthly rainfall", 14, "need not be a rate"),
        ("annual mean temperature", 14, "need not be a rate"),
        ("weekly positivity rate", 14, "need not be a rate"),
        ("bi-weekly rate", 14, "not understood"),
        ("rate per season", 14, "not understood"),
        ("rate per two weeks", 14, "not understood"),
        ("incidence over 7 days", 14, "not understood"),
        ("rate per week per year", 14, "not understood"),
    ],
)
def test_what_is_done_with_a_time_in_a_header_is_said(read, header, value, said):
    text = f"time,{header}\n0,14\n"
    _, values, (note,) = read(text)
    assert values == pytest.approx([value]) and said in note
    assert read(text, per="day") == ([0], [14], [])


@pytest.mark.parametrize("header", ["daily rate", "daily cases", "duration (days)", "R_d", "min"])
def test_the_models_own_unit_needs_no_note(read, header):
    assert read(f"time,{header}\n0,14\n") == ([0], [14], [])


def test_an_old_scale_converts_a_weekly_rate_once(read):
    assert read("time,weekly rate\n0,14\n", scale=1 / 7) == ([0], pytest.approx([2]), [])


@pytest.mark.parametrize(
    ("header", "cells", "starts"),
    [
        ("week ending", ("2020-03-07", "2020-03-14"), [0, 7]),
        ("W/E", ("07/03/2020", "14/03/2020"), [0, 7]),
        ("week_end_date", ("2020-03-07 23:59", "2020-03-14 23:59"), [0, 7]),
        ("End of week", ("43897", "43904"), [0, 7]),
        ("week ending", ("2020-W10", "2020-W11"), [1, 8]),
        ("week beginning", ("2020-03-07", "2020-03-14"), [6, 13]),
        ("month ending", ("2020-03-31", "2020-04-30"), [0, 31]),
        ("month ending", ("2020-03", "2020-04"), [0, 31]),
        ("year ended", ("February 2021", "February 2022"), [0, 365]),
    ],
)
def test_a_value_holds_for_the_period_that_ends_on_its_date(read, header, cells, starts):
    assert read(f"{header},v\n{cells[0]},1\n{cells[1]},2\n")[:2] == (starts, [1, 2])


def test_the_end_of_an_unknown_period_is_noted(read):
    times, _, (note,) = read("end date,v\n2020-03-07,1\n")
    assert times == [6] and "periods of unknown length" in note


def workbook(path, cells):
    book = openpyxl.Workbook()
    for row in [("date", "v"), *((cell, 1) for cell in cells)]:
        book.active.append(row)
    book.save(path / "t.xlsx")
    return path / "t.xlsx"


@pytest.mark.parametrize("first", [datetime.datetime(2020, 1, 2), 43832])
@pytest.mark.parametrize(
    ("text", "keys"), [("13/04/2020", {}), ("4/13/20", {}), ("13.04.2020", {"dates": "day-first"})]
)
def test_dates_that_a_spreadsheet_swapped_are_refused(tmp_path, first, text, keys):
    with pytest.raises(InputError, match=r"line 2: 2 January 2020 may stand for 1 Feb.*swapped"):
        read_file(workbook(tmp_path, [first, text]), **keys)


def test_a_date_cell_after_the_twelfth_shows_that_none_was_swapped(tmp_path):
    cells = [datetime.datetime(2020, 3, 2), datetime.datetime(2020, 3, 20), "13/04/2020"]
    assert read_file(workbook(tmp_path, cells))[0] == [1, 19, 43]

"""Readings of a table that could surprise: they are told of, or refused."""

import datetime

import pytest

from epifield import InputError
from epifield._model.calendar import Calendar
from epifield._model.parameters import Parameters
from epifield._model.values import FromTable


@pytest.fixture
def read(tmp_path):
    def times_values_and_notes(text, start=datetime.date(2020, 3, 2), **keys):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        source = FromTable(table=tmp_path / "t.csv", **keys)
        parameters = Parameters({"p": source}, Calendar(end=40, start=start, unit="days"))
        leaf = parameters.leaves["p"]
        return leaf.times, [part.value for part in leaf.parts], parameters.notes

    return times_values_and_notes


def test_a_conversion_that_only_the_header_asks_for_is_noted(read):
    text = "time,rate per week\n0,14\n"
    _, values, (note,) = read(text)
    assert values == pytest.approx([2])
    assert "to a rate per day, by the factor 0.1429" in note
    assert 'per = "day" to keep it as written. If not, per = "week"' in note
    assert read(text, per="day") == ([0], [14], [])
    for stated in ({"per": "week"}, {"scale": 1 / 7}):
        assert read(text, **stated) == ([0], pytest.approx([2]), [])


@pytest.mark.parametrize("header", ["week", "epiweek", "ISO week", "epi_wk", "Semaine"])
def test_weeks_without_a_year_are_seven_days_each(read, header):
    assert read(f"{header},rate\n0,1\n4,2\n", by=header) == ([0, 28], [1, 2], [])
    times, _, (note,) = read(f"{header},rate\n10,1\n11,2\n", by=header)
    assert times == [70, 77]
    assert "is taken as that many weeks after time.start" in note


@pytest.mark.parametrize(
    "text",
    [
        "week,rate\n51,1\n52,2\n1,3\n",
        "week,rate\nW53,1\nW1,2\nW2,3\n",
        "month,rate\n11,1\n12,2\n1,3\n",
    ],
)
def test_weeks_and_months_that_pass_a_new_year_need_it(read, text):
    with pytest.raises(InputError, match=r"1 follows .* add a column 'year'"):
        read(text, start=None)


def test_weeks_in_falling_order_pass_no_new_year(read):
    assert read("week,rate\n52,1\n1,2\n", start=None)[0] == [7, 364]


def test_the_key_dates_settles_those_that_choose_rows(read):
    text = "issued,date,rate\n03/04/2020,01/05/2020,1\n04/03/2020,01/05/2020,2\n"
    keys = {"where": {"issued": "2020-04-03"}, "by": "date"}
    assert read(text, dates="day-first", **keys)[1] == [1]
    assert read(text, dates="month-first", **keys)[1] == [2]
    with pytest.raises(InputError, match='set dates = "day-first"'):
        read(text, **keys)


def test_a_plural_header_counts_time_without_a_note(read):
    assert read("weeks,rate\n10,1\n11,2\n") == ([70, 77], [1, 2], [])

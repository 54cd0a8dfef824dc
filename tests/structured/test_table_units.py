"""Units and periods that the header of a table states."""

import datetime

import pytest

import structured
from epifield._model.calendar import Calendar
from structured._rates.roles import PARAMETERS
from structured._rates.sources import TableSource
from structured._rates.tables import read_rate

YEARLY = {"<1": 0.07, "1-4": 0.01, "5-49": 0.003, "50+": 0.05}


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("Deaths per 10000 per day", 1e4 / 365.25),
        ("Deaths per 1000 per month", 1e3 / 12),
        ("Monthly death rate", 1 / 12),
        ("Weekly deaths per 100k", 1e5 * 7 / 365.25),
    ],
)
def test_life_expectancy(tmp_path, header, factor):
    rows = "".join(f"{age},{rate * factor}\n" for age, rate in YEARLY.items())
    (tmp_path / "m.csv").write_text(f"Age,{header}\n{rows}")
    parameters = {
        "max_age": 80,
        "mortality": {"table": str(tmp_path / "m.csv")},
        "recruitment": "100 * (a < 1)",
    }
    scenario = {"model": "age", "parameters": parameters, "output": {"figures": False}}
    summary = structured.analyse(scenario, tmp_path / "out").summary
    assert summary["life_expectancy"] == pytest.approx(54.493, rel=1e-4)


def read(tmp_path, text, role):
    (tmp_path / "t.csv").write_text(text)
    calendar = Calendar(end=20, start=datetime.date(2020, 3, 1), unit="days")
    return read_rate(TableSource(table=str(tmp_path / "t.csv")), role, calendar, "p", True, [])


def test_a_value_holds_for_the_whole_week_that_ends_on_its_date(tmp_path):
    text = "week ending,weekly arrivals\n2020-03-07,7\n2020-03-14,14\n"
    influx = read(tmp_path, text, PARAMETERS["load"]["influx"])
    assert [influx.at(day).evaluate({}) for day in (0, 6.9, 7)] == pytest.approx([1, 1, 2])


def test_a_share_is_not_converted(tmp_path):
    dropout = read(tmp_path, "age,annual rate\n0+,0.2\n", PARAMETERS["age"]["dropout"])
    assert list(dropout.values) == [0.2]

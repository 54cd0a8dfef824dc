"""Dates and units in tables by time."""

import datetime
import random

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from epifield import InputError
from epifield._model.calendar import Calendar
from epifield._model.parameters import Parameters
from epifield._model.table_values import rows_where
from epifield._model.values import FromTable
from epifield._scenario import read_toml
from epifield._tables import read_matrix, read_table
from epifield._tables.dates import DateStyle, read_dates
from epifield._tables.degrees import read_degrees

START = datetime.date(2020, 3, 1)  # a Sunday


@pytest.fixture
def csv(tmp_path):
    def write(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return write


def leaf(path, start=START, **keys):
    calendar = Calendar(end=40, start=start, unit="days")
    return Parameters({"p": FromTable(table=path, **keys)}, calendar).leaves["p"]


def two_rows(header, first, second):
    return f"{header};rate\n{first};1\n{second};0\n"


@pytest.mark.parametrize(
    ("header", "first", "second", "keys", "days"),
    [
        ("week", "0", "4", {}, [0, 28]),
        ("week", "0", "4", {"by": "Week"}, [0, 28]),
        ("Time (weeks)", "0", "4", {}, [0, 28]),
        ("weeks_since_start", "1", "4", {}, [7, 28]),
        ("t [h]", "0", "36", {}, [0, 1.5]),
        ("time", "3 days", "Week 2", {}, [3, 14]),
        ("time", "0.25", "3.202", {}, [0.25, 3.202]),
        ("date", "0", "14", {}, [0, 14]),
        ("date", "03.2020", "04.2020", {}, [0, 31]),
        ("time", "03.2020", "10.2020", {}, [0, 214]),
        ("date", "2020.03", "2020.04", {}, [0, 31]),
        ("month", "2020-03", "2020M04", {}, [0, 31]),
        ("month", "202003", "202004", {}, [0, 31]),
        ("month", "March 2020", "avr. 2020", {}, [0, 31]),
        ("month", "Mar-20", "Apr-20", {"dates": "%b-%y"}, [0, 31]),
        ("date", "01/03/2020", "31/03/2020", {}, [0, 30]),
        ("date", "01.03.20", "31.03.20", {}, [0, 30]),
        ("date", "3/1/20", "3/31/20", {}, [0, 30]),
        ("date", "01/03/2020", "01/04/2020", {"dates": "day-first"}, [0, 31]),
        ("date", "03/01/2020", "03/04/2020", {"dates": "month_first"}, [0, 3]),
        ("date", "20-03-01", "20-03-31", {"dates": "year-first"}, [0, 30]),
        ("Report date", "Sunday, March 1st, 2020", "2020-Mar-31", {}, [0, 30]),
        ("date", "01-Mar-20", "31MAR2020", {}, [0, 30]),
        ("fecha", "1 de marzo de 2020", "1er août 2020", {}, [0, 153]),
        ("date", "20200301", "20200331", {}, [0, 30]),
        ("date", "43891", "43921.5", {}, [0, 30.5]),
        ("time", "42429", "42459", {"dates": "excel-1904"}, [0, 30]),
        ("week", "2020-W10", "2020-W14-3", {}, [1, 31]),
        ("week", "2020-W10", "2020-W14", {"weeks": "cdc"}, [0, 28]),
        ("epiweek", "202010", "202014", {}, [0, 28]),
        ("year_week", "2020-10", "2020-12", {"weeks": "iso"}, [1, 15]),
        ("week", "2014-53", "2020-10", {}, [-1890, 0]),  # ISO's 2014 has 52 weeks
        ("year;ISO week", "2020;10", "2020.0;14.0", {}, [1, 29]),
        ("MMWR year;MMWR week", "2020;10", "2020;14", {}, [0, 28]),
        ("year;month;day", "2020;3;1", "2020;3;31", {}, [0, 30]),
        ("Année;Mois", "2020;mars", "2020;avril", {}, [0, 31]),
        ("year", "2020", "2021", {}, [-60, 306]),
        ("data", "2020-03-01T18:00:00", "2020-03-02 6:00 AM", {}, [0.75, 1.25]),
        ("date", "2020-03-01T00:00Z", "2020-03-02T08:00+02:00", {}, [0, 1.25]),
        ("date;time", "13/03/2020;06:00", "13/03/2020;18:00", {}, [12.25, 12.75]),
        ("date;hour", "2020-03-01;0", "2020-03-01;12", {}, [0, 0.5]),
    ],
)
def test_times_as_people_write_them(csv, header, first, second, keys, days):
    found = leaf(csv(two_rows(header, first, second)), **keys)
    assert list(found.times) == pytest.approx(days)
    assert [found.at(day).evaluate({}) for day in days] == [1, 0]


@pytest.mark.parametrize(
    ("header", "first", "second", "keys", "message"),
    [
        ("date", "01/03/2020", "01/04/2020", {}, 'line 2.*dates = "day-first" or dates = "month'),
        ("date", "20-03-01", "20-03-31", {}, 'dates = "year-first"'),
        ("date", "13/03/2020", "03/14/2020", {}, "line 3.*no date under"),
        ("date", "01/03/2020", "31/03/2020", {"dates": "month-first"}, "line 3.*no date under"),
        ("date", "2020-02-28", "2020-02-30", {}, "line 3.*not a date"),
        ("date", "3.202", "4.202", {}, "not a date"),
        ("date", "15.03", "25.03", {}, "not a date with its year"),
        ("date", "01.03", "01.04", {}, "not a date with its year"),
        ("month", "Mar-20", "Apr-20", {}, "%b-%y"),
        ("year;week", "2020;10", "2020;14", {}, 'weeks = "iso" or weeks = "cdc"'),
        ("year;month", "2020;3", ";4", {}, "line 3: 'year' is empty"),
        ("week", "2021-W52", "2021-W53", {}, "line 3"),
        ("time", "43891", "43921", {}, 'dates = "excel"'),
    ],
)
def test_dates_are_never_guessed(csv, header, first, second, keys, message):
    with pytest.raises(InputError, match=message):
        leaf(csv(two_rows(header, first, second)), **keys)


def test_any_dates_come_back_right_or_are_refused():
    rng, read = random.Random(0), 0
    forms = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%d %b %Y", "%B %d, %Y"]
    forms += ["%G-W%V-%u", "%Y%m%d", "%d%m%Y", "%d-%b-%y", "%Y-%m-%d %I:%M %p"]
    for _ in range(1500):
        first = datetime.datetime(1990, 1, 1) + datetime.timedelta(rng.randrange(15_000))
        step, form = rng.choice([1, 7, 30]), rng.choice(forms)
        dates = [first + datetime.timedelta(step * row) for row in range(rng.randint(1, 6))]
        cells = [date.strftime(form) for date in dates]
        try:
            found = read_dates(cells, str, DateStyle(near_year=first.year))
        except InputError as error:
            assert "could be" in str(error)
            continue
        assert found == dates, cells
        read += 1
    assert read > 1000


def test_any_text_gives_a_date_or_a_message():
    rng = random.Random(1)
    pieces = ["2020", "0000", "9999", "3", "53", "-", "/", " ", "W", "mar", "T", "25:61", "1:00"]
    pieces += ["+99", "pm", "²", "٣", "."]
    for _ in range(3000):
        cell = "".join(rng.choices(pieces, k=rng.randint(0, 7)))
        try:
            assert read_dates([cell], str, DateStyle(), rng.choice(["", "week"]))[0].tzinfo is None
        except InputError as error:
            assert str(error).startswith("0: ")


@pytest.mark.parametrize(
    ("header", "keys", "value"),
    [
        ("rate per week", {}, 2),
        ("cases/wk", {}, 2),
        ("rate (1/week)", {}, 2),
        ("cases per 14 days", {}, 1),
        ("rate_per_week", {"scale": 0.1}, 0.2),
        ("rate per week", {"scale": 1 / 7}, 2),
        ("rate per week", {"per": "day"}, 14),
        ("cases per 1000", {}, 14),
    ],
)
def test_a_rate_is_converted_once(csv, header, keys, value):
    assert leaf(csv(f"day,{header}\n0,14\n"), **keys).at(0).evaluate({}) == pytest.approx(value)


def test_years_are_plain_numbers_without_a_start(csv):
    assert list(leaf(csv(two_rows("year;week", "2020;1", "2020;2")), None).times) == [7, 14]


@pytest.mark.parametrize(
    "text", ["date,hours\n2020-01-01,8\n", "year,days\n2020,8\n", "year,data\n2020,8\n"]
)
def test_values_are_not_taken_for_parts_of_dates(csv, text):
    found = leaf(csv(text))
    assert (list(found.times), found.at(0).evaluate({})) == ([-60], 8)


def test_rows_are_chosen_by_date_however_it_is_written(csv):
    table = read_table(csv(two_rows("date", "01/03/2020", "31/03/2020")))
    assert rows_where(table, {"date": "2020-03-01"}, "p").texts("rate") == ["1"]


def workbook(path, rows, epoch=WINDOWS_EPOCH):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in rows:
        book.active.append(row)
    book.save(path / "t.xlsx")
    return path / "t.xlsx"


@pytest.mark.parametrize(("epoch", "serial"), [(WINDOWS_EPOCH, 43893), (MAC_EPOCH, 42431)])
def test_the_dates_of_a_workbook(tmp_path, epoch, serial):
    rows = [["date", "rate"], [START, 1], [datetime.datetime(2020, 3, 2, 12), 2], [serial, 3]]
    assert list(leaf(workbook(tmp_path, rows, epoch)).times) == [0, 1.5, 2]


def test_a_formula_with_no_stored_value_is_named_where_it_is_used(tmp_path):
    path = workbook(tmp_path, [["day", "a", "b"], [0, 1, "=B2*2"], ["Total", "=B2", "=C2"]])
    assert leaf(path, column="a").at(0).evaluate({}) == 1
    with pytest.raises(InputError, match=r"line 2, column 'b'.*formula with no stored value"):
        leaf(path, column="b")
    with pytest.raises(InputError, match="formula with no stored value"):
        read_matrix(path)


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        ("12°30'N", 12.5),
        ("12° 30′ 36″ S", -12.51),
        ("12°30'36\"", 12.51),
        ("-0°30'", -0.5),
        ("S 12 30,6", -12.51),
        ("12:30:36", 12.51),
        ("12d30m36s", 12.51),
        ("12.5 s", -12.5),
        ("12°61'N", None),
        ("12°30'E", None),
        ("-12°30'N", None),
    ],
)
def test_degrees_and_minutes(csv, cell, degrees):
    table = read_table(csv(f"name;lat\nA;1.5\nB;{cell}\n"))
    if degrees is None:
        with pytest.raises(InputError, match=r"line 3.*nor an angle"):
            read_degrees(table, "lat", "NS")
    else:
        assert read_degrees(table, "lat", "NS") == pytest.approx([1.5, degrees])


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("care = { value = 0.2, towns = { Ségou = 0.3 } }", 'Put "Ségou" in quotes'),
        ("towns.Grand'Anse = 1", 'Put "Grand\'Anse" in quotes'),
        ("[zones.Île de France]", 'Put "Île de France" in quotes'),
        ("β = 1", 'Put "β" in quotes'),
        ("care = 0,2", "decimal point"),
    ],
)
def test_a_key_that_needs_quotes_is_named(csv, line, advice):
    with pytest.raises(InputError, match=advice):
        read_toml(csv(line + "\n"))

"""Surveillance tables, each small enough to be worked out by hand."""

import datetime
import math
import re
import tomllib

import numpy as np
import pytest

from epifield._errors import InputError
from epifield._reports.keys import ReportKeys
from epifield._reports.reading import read_reports, time_span
from epifield._scenario import validate

PLACES = {"Ségou": ["12", "SG"], "Nord-Est": ["13"], "Grand'Anse": ["1.11"]}
date = datetime.date.fromisoformat


@pytest.fixture
def read(tmp_path):
    """Read lines that are parted by ` | `."""

    def run(text, places=PLACES, unit="days", until=None, must_reach=True, **keys):
        file = tmp_path / "cases.csv"
        file.write_text(text.replace(" | ", "\n"), encoding="utf-8")
        keys = validate(ReportKeys, {"table": file, **keys}, "data")
        if places is None:
            return time_span(keys, "data", unit, until)
        return read_reports(keys, "data", places, unit, until, must_reach)

    return run


def series(*values, first="2024-01-01", days=7, header="date,count"):
    dates = (date(first) + datetime.timedelta(days * k) for k in range(len(values)))
    return " | ".join([header, *(f"{d},{value}" for d, value in zip(dates, values, strict=True))])


def iso(day):
    return str(date("1970-01-01") + datetime.timedelta(day))


def periods(reports):
    return [(iso(a), b - a) for a, b in zip(reports.start, reports.end, strict=True)]


def labels(reports, periods=None):
    return [reports.label(*p) for p in periods or zip(reports.start, reports.end, strict=True)]


def noted(reports, text):
    return any(text in note for note in reports.notes)


def test_a_tidy_file_needs_no_key(read):
    reports = read(
        "place,date,count | NORD EST,2024-01-08,4 | segou,2024-01-08,1 | 012,2024-01-01,3"
    )
    assert reports.place.tolist() == [0, 0, 1]
    assert reports.value.tolist() == [3, 1, 4]
    assert periods(reports) == [("2024-01-01", 7), ("2024-01-08", 7), ("2024-01-08", 7)]
    assert labels(reports, reports.following(2)) == ["2024-01-15", "2024-01-22"]
    assert (reports.dated, reports.tested, reports.ages) == (True, None, None)
    assert noted(reports, "no data for 1 place: Grand'Anse")
    assert noted(reports, "Nord-Est from 2024-01-01")


@pytest.mark.parametrize(
    ("header", "cells", "keys", "expected", "next_label"),
    [
        ("date", "2024-01-01 2024-01-02", {}, [("2024-01-01", 1), ("2024-01-02", 1)], "2024-01-03"),
        ("date", "2024-01 2024-03", {}, [("2024-01-01", 31), ("2024-03-01", 31)], "2024-04-01"),
        (
            "date",
            "2023-02-01 2023-03-01",
            {},
            [("2023-02-01", 28), ("2023-03-01", 31)],
            "2023-04-01",
        ),
        (
            "date",
            "2024-01-31 2024-02-29",
            {},
            [("2024-01-01", 31), ("2024-02-01", 29)],
            "2024-03-31",
        ),
        (
            "date",
            "2024-01-01 2024-04-01",
            {},
            [("2024-01-01", 91), ("2024-04-01", 91)],
            "2024-07-01",
        ),
        ("year", "2020 2022", {}, [("2020-01-01", 366), ("2022-01-01", 365)], "2023-01-01"),
        ("week", "2020-W53 2021-W02", {}, [("2020-12-28", 7), ("2021-01-11", 7)], "2021-01-18"),
        ("week ending", "2024-01-06", {}, [("2023-12-31", 7)], "2024-01-13"),
        ("year ending", "2020-03", {}, [("2019-04-01", 366)], "2021-03-31"),
        ("date", "2024-01-06", {"period": 14, "ending": True}, [("2023-12-24", 14)], "2024-01-20"),
        (
            "date",
            "2024-01-01 2024-01-04 2024-01-09",
            {},
            [("2024-01-02", 3), ("2024-01-05", 5)],
            "2024-01-12",
        ),
        (
            "date",
            "2024-03-31T00:00+01:00 2024-04-01T00:30+02:00",
            {},
            [("2024-03-31", 1), ("2024-04-01", 1)],
            "2024-04-02",
        ),
    ],
)
def test_periods(read, header, cells, keys, expected, next_label):
    reports = read(" | ".join([f"{header},count", *(f"{c},5" for c in cells.split())]), **keys)
    assert periods(reports) == expected
    assert labels(reports, reports.following(1)) == [next_label]


def test_numbered_weeks_are_in_the_scenarios_unit_and_keep_their_labels(read):
    rows = [f"{place},{week},{week % 3}" for place in ("SG", "13") for week in range(1, 53)]
    reports = read(" | ".join(["place,week,cases", *rows]), until=2)
    assert (reports.start.tolist(), reports.end.tolist()) == ([7, 14] * 2, [14, 21] * 2)
    assert not reports.dated
    assert (labels(reports)[:2], labels(reports, reports.following(1))) == (["1", "2"], ["3"])


def test_a_mistyped_year_is_named(read):
    text = series(5, 9, 4, 7, 3, 8, 2) + "\n1997-02-20,6\n"
    assert noted(read(text), "1997-02-20 lies far from all its other times")


def test_times_that_end_their_periods(read):
    reports = read("time,count | 2,5 | 4,1 | 6,7 | 8,0", ending=True, until=5)
    assert (reports.start.tolist(), labels(reports)) == ([0, 2, 4], ["2", "4", "6"])


def test_places_may_report_on_different_days(read):
    text = "place,date,n | SG,2024-01-01,1 | SG,2024-01-08,2 | 13,2024-01-02,3 | 13,2024-01-09,1"
    assert {length for _, length in periods(read(text))} == {7}


def test_missing_cells_and_weeks_are_not_zero(read):
    reports = read("date,count | 2024-01-01,3 | 2024-01-08,NA | 2024-01-15,0 | 2024-01-29,2")
    assert periods(reports) == [("2024-01-01", 7), ("2024-01-15", 7), ("2024-01-29", 7)]
    assert noted(reports, "2 gaps")


def test_omitted_rows_are_zero_only_by_a_key(read):
    text = "place,date,count | SG,2024-01-01,3 | 13,2024-01-15,1 | SG,2024-01-22,2"
    reports = read(text, rows="nonzero", watched_until="2024-01-29")
    assert reports.value.reshape(3, 5).tolist() == [[3, 0, 0, 2, 0], [0, 0, 1, 0, 0], [0] * 5]
    assert noted(reports, "no row at all is of Grand'Anse")


def test_a_row_for_each_case(read):
    text = "id,onset date,age,town | 1,2024-01-01,30,SG | 2,2024-01-01,4,SG | 3,2024-01-14,9,13"
    reports = read(text, rows="cases", sum_weeks_from="Monday")
    assert reports.value.reshape(3, 2).tolist() == [[2, 0], [0, 1], [0, 0]]


@pytest.mark.parametrize(
    ("totals", "counts", "lengths", "note"),
    [
        ([2, 5, 9], [2, 3, 4], [7, 7, 7], "taken for the cases of the first period"),
        ([900, 905, 909], [5, 4], [7, 7], "only later cases"),
        ([2, "", 9, 10], [2, 7, 1], [7, 14, 7], "first period"),
        ([4, 9, 10, 7, 12], [4, 3, 0, 0, 5], [7] * 5, "the region by 3 at 2024-01-22"),
        ([40, 90, 100, 0, 120], [40, 50, 10, 20], [7, 7, 7, 14], "1 dip"),
        ([900, 898, 909], [0, 9], [7, 7], "1 fall"),
    ],
)
def test_running_totals(read, totals, counts, lengths, note):
    reports = read(series(*totals), cumulative=True)
    assert (reports.value.tolist(), (reports.end - reports.start).tolist()) == (counts, lengths)
    assert noted(reports, note)


def test_a_negative_count_corrects_those_before(read):
    assert read(series(5, 2, -3, 4)).value.tolist() == [4, 0, 0, 4]


def test_counts_that_only_rise_are_not_read_in_silence(read):
    assert noted(read(series(1, 3, 3, 8, 9)), "cumulative = true")
    assert not noted(read(series(1, 3, 3, 8, 9), cumulative=False), "cumulative = true")
    assert read(series(*range(40), header="date,total_new_cases")).value.sum() == 780


def test_days_are_summed_to_whole_weeks(read):
    days = [1] * 26
    days[14] = ""
    reports = read(series(*days, first="2024-01-05", days=1), sum_weeks_from="sunday")
    assert periods(reports) == [("2024-01-07", 7), ("2024-01-21", 7)]
    assert reports.value.tolist() == [7, 7]
    assert noted(reports, "11 cases in weeks that lack some days, from 2023-12-31, 2024-01-14")


def test_totals_need_only_the_last_day_of_each_week(read):
    text = "date,total | 2024-01-07,500 | 2024-01-10,490 | 2024-01-14,520 | 2024-01-28,550"
    reports = read(text, cumulative=True, sum_weeks_from="monday")
    assert periods(reports) == [("2024-01-08", 7), ("2024-01-15", 14)]
    assert reports.value.tolist() == [20, 30]


def test_streams_and_duplicates(read):
    text = "date,sex,cases,deaths | 2024-01-01,F,5,1 | 2024-01-01,M,3,0 | 2024-01-02,F,2,2"
    assert read(text, where={"sex": "f"}, column="Deaths").value.tolist() == [1, 2]
    assert read(text, duplicates="add", column=["cases", "deaths"]).value.tolist() == [9, 4]
    assert read(text, duplicates="last").value.tolist() == [3, 2]
    assert read(series(4, 2) + " | 2024-01-01,4").value.tolist() == [4, 2]
    with pytest.raises(InputError, match=r'line 3: a second .* line 2.* "sex" = "F"'):
        read(text)


def test_thousands_and_rounding(read):
    assert read(series('"1,234"', 56)).value.tolist() == [1234, 56]
    assert read(series(1.4, 0.6), scale=1).value.tolist() == [1, 1]


def test_every_miss_is_listed_in_keys_that_can_be_pasted(read):
    text = 'date,Segu,"Nord-Est ""2""",Atlantis,Total | 2024-01-01,1,2,3,6 | 2024-01-02,0,1,1,2'
    with pytest.raises(InputError, match="3 names") as refusal:
        read(text)
    keys = tomllib.loads("\n".join(re.findall("^(?:rename|ignore).*", str(refusal.value), re.M)))
    assert keys == {"rename": {"Segu": "Ségou", 'Nord-Est "2"': "Nord-Est"}, "ignore": ["Atlantis"]}
    reports = read(text, **keys)
    assert reports.value.tolist() == [1, 0, 2, 1]
    assert noted(reports, "1 column of totals")


def test_renamed_places_add_up_or_follow_one_another(read):
    keys = {"rename": {"Old": "SG", "New": "SG"}}
    beside = read("date,Old,New | 2024-01-01,1,2 | 2024-01-02,,5 | 2024-01-03,1,1", **keys)
    assert (labels(beside), beside.value.tolist()) == (["2024-01-01", "2024-01-03"], [3, 2])
    in_turn = read("date,Old,New | 2024-01-01,1, | 2024-01-02,,5", cumulative=True, **keys)
    assert in_turn.value.tolist() == [1, 4]


def test_rows_without_a_place_and_totals_are_noted(read):
    rows = [f"{name},2024-01-01,2" for name in ("SG", "13", "", "Total")]
    reports = read(" | ".join(["place,date,count", *rows]), period="week")
    assert reports.place.tolist() == [0, 1]
    assert noted(reports, "1 row with no place")
    assert noted(reports, "1 row of totals")


@pytest.mark.parametrize("names", [["Zone 1", "Zone 2"], ["D1", "D2"], ["12", "13"], ["NA", "All"]])
def test_places_whose_names_look_like_something_else(read, names):
    places = {name: [] for name in names}
    wide = f"date,{names[0]},{names[1]} | 2024-01-01,13,12 | 2024-01-02,12,0"
    long = f"place,2024-01-01,2024-01-02 | {names[0]},13,12 | {names[1]},12,0"
    for text in (wide, long):
        assert read(text, places).value.tolist() == [13, 12, 12, 0]
    assert labels(read(wide.replace("NA", "N"), None))[:2] == ["2024-01-01", "2024-01-02"]


@pytest.mark.parametrize(
    "text",
    [
        ",SG,13 | 2024-01-01,4,2 | 2024-01-08,1,3",
        ",X2024.01.01,X2024.01.08,Total | SG,4,1,5 | 13,2,3,5",
        "Kreis,45292,45299 | SG,4,1 | 13,2,3",
        "year,week,SG,13 | 2024,W01,4,2 | 2024,W02,1,3",
        ",Ort,date,y | 0,SG,2024-1-1,4 | 1,SG,2024-1-8,1 | 2,13,2024-1-1,2 | 3,13,2024-1-8,3",
    ],
)
@pytest.mark.parametrize("places", [PLACES, None])
def test_layouts_that_programs_write(read, text, places):
    reports = read(text, places, **({"weeks": "iso"} if "W01" in text else {}))
    assert reports.value.tolist() == [4, 1, 2, 3]
    assert labels(reports) == ["2024-01-01", "2024-01-08"] * 2


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("age,positive,tested | 1.5,10,40 | 2.5,30,40 | 3.5,0,0", {}),
        ("age,percent positive,n | 1.5,25,40 | 2.5,75,40", {}),
        ("age,result | 1.5,25% | 2.5,75%", {"tested": 40}),
        ("age,prevalence,size | 1.5,0.25,40 | 2.5,0.749,40", {"tested": "size"}),
        ("age,x | 1.5,25 | 2.5,75", {"tested": 40, "scale": 0.01}),
    ],
)
def test_surveys(read, text, keys):
    reports = read(text, {}, "years", kind="survey", **keys)
    assert (reports.value.tolist(), reports.tested.tolist()) == ([10, 30], [40, 40])
    assert reports.ages.tolist() == [[1.5, 1.5], [2.5, 2.5]]
    assert np.isnan([reports.start, reports.end]).all()
    assert reports.following(2) == []


@pytest.mark.parametrize(
    "text",
    [
        "age group,cases | 5-14,2 | 0-4,1 | 15+,3 | Total,6",
        "age_min,age_max,cases | 0,4,1 | 5,14,2 | 15,,3",
    ],
)
def test_age_groups(read, text):
    reports = read(text, {}, "years")
    assert reports.ages.tolist() == [[0, 5], [5, 15], [15, math.inf]]
    assert reports.value.tolist() == [1, 2, 3]


def test_measurements_are_of_moments_or_of_named_periods(read):
    text = "date,copies | 2024-01-01 12:00,-1.5 | 2024-01-01 12:00,2 | 2024-01-04,3"
    reports = read(text, kind="measurement", scale=2, duplicates="keep")
    assert reports.value.tolist() == [-3, 4, 6]
    assert (reports.start - reports.start[2]).tolist() == [-2.5, -2.5, 0]
    assert np.array_equal(reports.start, reports.end)
    yearly = read("year,percent | 1990,1.5 | 1991,2 | 1992,3", kind="measurement", until=1991)
    assert periods(yearly) == [("1990-01-01", 365), ("1991-01-01", 365)]


def test_arrivals_are_censored_at_the_end_of_watching_or_the_origin(read):
    text = "town,first case | SG,2024-01 | 13,2024-03 | 1.11,"
    reports = read(text, kind="arrival", watched_until="2024-06-10")
    assert reports.value.tolist() == [1, 1, 0]
    assert periods(reports) == [("2024-01-01", 31), ("2024-03-01", 31), ("2024-07-01", math.inf)]
    early = read(text, kind="arrival", watched_until="2024-06-10", until=date("2024-02-01"))
    assert periods(early) == [("2024-01-01", 31), *[("2024-03-01", math.inf)] * 2]
    exact = read("town,time | SG,1.25 | 13,never", kind="arrival", watched_until=9)
    assert (exact.start.tolist(), exact.end.tolist()) == ([1.25, 9], [1.25, math.inf])


def test_a_date_inside_a_period_means_that_period(read):
    until = date("2024-01-10")
    assert read(series(5, 2, 7, 1), until=until).value.tolist() == [5, 2]
    assert read(series(5, 2, 7, 1), until=until, ending=True).value.tolist() == [5, 2, 7]
    daily = series(*[1] * 21, days=1)
    assert read(daily, until=until, sum_weeks_from="monday").value.tolist() == [7, 7]
    assert len(read(series(5, 2), until=date("2025-01-01"), must_reach=False).value) == 2


def test_an_ignored_place_gets_no_zeros_and_is_not_watched(read):
    text, keys = "place,t,n | SG,1,3 | SG,2,1 | 13,2,1", {"ignore": [13], "until": 2}
    assert read(text, rows="nonzero", **keys).place.tolist() == [0, 0, 2, 2]
    assert read(text, kind="arrival", **keys).place.tolist() == [0, 2]


def test_parts_of_the_date_and_the_country_are_no_places(read):
    national = "iso_code,location,date,iso_week,new_cases | MLI,Mali,2024-03-18,12,5"
    assert read(national, where={"location": "Mali"}, period="week", ignore="iso_code").place == -1
    wide = read("date,iso_week,SG | 2024-03-18,12,5 | 2024-03-25,13,2")
    assert (wide.place.tolist(), wide.value.tolist()) == ([0, 0], [5, 2])


def test_a_column_with_a_mistyped_date_is_noted(read):
    assert noted(read("place,2024-01-01,2024-01-08,2024-01-l5 | SG,1,0,2"), "2024-01-l5")


TWO_WEEKS = series(5, 2)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (TWO_WEEKS, {"until": date("2023-12-31")}, "before the data, which begin at 2024-01-01"),
        (TWO_WEEKS, {"until": date("2024-01-15")}, "no data for the origin .* is 2024-01-08"),
        (TWO_WEEKS, {"until": 3}, "must be a date"),
        ("t,count | 1,2 | 2,1", {"until": date("2024-01-15")}, "its times are numbers"),
        (series(5), {}, 'period = "week"'),
        (series(5, 2, days=1), {"period": "week"}, "overlap"),
        (series(5, 2, days=14), {"sum_weeks_from": "monday"}, "make no weeks"),
        (series(5, 2.5), {}, "line 3, column 'count': 2.5 is not a whole count"),
        (series(5, "<5"), {}, "line 3, column 'count': '<5' is not a number"),
        (series(5000, -999), {}, "seems to mean missing"),
        (series(5, -8), {}, "more than all its other counts"),
        (series("", "NA"), {}, "no value"),
        (series(5, 2, header="date,Total cases"), {}, "cumulative = true"),
        (series(*range(40)), {}, "rise 39 times and fall 0 times"),
        (series(50, 100, 3, 9), {"cumulative": True}, "falls from 100 to 3 at 2024-01-15"),
        ("date,a,b | 2024-01-01,1,2", {}, "say which column"),
        ("date,place | 2024-01-01,SG", {}, 'rows = "cases"'),
        ("place,count | SG,1", {}, "needs a column 'date'"),
        ("place,t,count | SG,1,1 | ,2,1 | ,3,1", {}, "merged cells"),
        ("place,t,count | Segu,1,1", {"where": {"place": "Segu"}}, 'is it "Ségou"'),
        ("place,t,count | 11.1,1,1", {}, "no place matches"),
        ("place,t,count | A,1,1 | B,1,1", {"places": {}}, "several places"),
        ("place,t,n | C,1,1", {"places": {"C (1)": ["C"], "C (2)": ["C"]}}, r'"C \(1\)" or "C \(2'),
        (TWO_WEEKS, {"rename": {"a": "Segu"}}, "rename: .* Did you mean 'Ségou'"),
        (TWO_WEEKS, {"tested": 5}, 'tested is for kind = "survey"'),
        (TWO_WEEKS, {"kind": "survey"}, "needs the number tested"),
        (TWO_WEEKS, {"kind": "survey", "tested": 4}, "5 is more than were tested"),
        ("age,prevalence | 1,25", {"kind": "survey", "tested": 40}, "scale = 0.01"),
        ("place,time | SG,3 | 13,", {"kind": "arrival"}, "Nord-Est. .* watched_until = 3"),
        ("t,count | 1,1 | 2,1 | 1e9,1", {"rows": "nonzero"}, "mistyped"),
    ],
)
def test_refusals(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)

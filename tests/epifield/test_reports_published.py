"""Files as their publishers wrote them, against tidy copies that were made independently."""

import csv
import datetime
import json
import re
import tomllib

import numpy as np
import pytest

from epifield._errors import InputError
from epifield._reports.keys import ReportKeys
from epifield._reports.reading import read_reports, time_span

pytestmark = pytest.mark.regions

EBOLA = "ebola_west_africa/EBOV_maxCases.csv"
HAITI = "cholera_haiti/haiti-data-from-2010-10-to-2019-01.csv"
LOMBARDY = "covid_lombardy/dpc-covid19-ita-province-20200224_20200628-lombardia.csv"
LOMBARDY_KEYS = {
    "column": "totale_casi",
    "cumulative": True,
    "sum_weeks_from": "monday",
    "ignore": ["In fase di definizione/aggiornamento", "Fuori Regione / Provincia Autonoma"],
}


@pytest.fixture
def outbreaks(regions):
    return regions.parent / "outbreaks"


def districts(file):
    features = json.loads((file.parent / "districts.geojson").read_text())["features"]
    found = [feature["properties"] for feature in features]
    return {row["name"]: [str(row["code"])] if "code" in row else [] for row in found}


def counts(file, until=None, **keys):
    places = districts(file)
    reports = read_reports(ReportKeys(table=file, **keys), "data", places, "days", until)
    rows = zip(reports.place, reports.start, reports.end, reports.value, strict=True)
    return {(list(places)[place], reports.label(a, b)): value for place, a, b, value in rows}


def tidy(file):
    with (file.parent / "cases.csv").open() as lines:
        rows = list(csv.DictReader(lines))
    return {(row["place"], row["date"]): float(row["count"]) for row in rows}


@pytest.mark.parametrize("name", [EBOLA, HAITI, LOMBARDY])
def test_tidy_files_need_no_key(outbreaks, name):
    assert counts((outbreaks / name).with_name("cases.csv")) == tidy(outbreaks / name)


def test_ebola_differs_only_in_the_blank_row_that_the_tidy_file_fills_with_zeros(outbreaks):
    file = outbreaks / EBOLA
    expected = tidy(file)
    assert {count for (place, _), count in expected.items() if place == "Mandiana"} == {0}
    expected = {key: count for key, count in expected.items() if key[0] != "Mandiana"}
    assert counts(file) == expected
    with pytest.raises(InputError) as refusal:
        counts(file, place="standard")
    keys = tomllib.loads(re.search("^rename.*", str(refusal.value), re.MULTILINE)[0])
    assert counts(file, place="standard", **keys) == expected


def test_haiti(outbreaks):
    file = outbreaks / HAITI
    assert counts(file, datetime.date(2011, 12, 31)) == tidy(file)
    whole = time_span(ReportKeys(table=file), "data", "days")
    assert set(whole.end - whole.start) == {7}
    assert (whole.end.max() - whole.start.min()) / 7 - len(set(whole.start)) == 4


def test_lombardy_by_name_and_by_code(outbreaks):
    file = outbreaks / LOMBARDY
    assert counts(file, **LOMBARDY_KEYS) == tidy(file)
    by_code = LOMBARDY_KEYS | {"place": "codice_provincia", "ignore": [888, 988]}
    assert counts(file, **by_code) == tidy(file)


@pytest.mark.parametrize(("name", "keys"), [(EBOLA, {}), (HAITI, {}), (LOMBARDY, LOMBARDY_KEYS)])
def test_the_periods_are_known_before_the_places(outbreaks, name, keys):
    keys = ReportKeys(table=outbreaks / name, **keys)
    span = time_span(keys, "data", "days")
    reports = read_reports(keys, "data", districts(outbreaks / name), "days")
    assert (set(span.start), span.following(2)) == (set(reports.start), reports.following(2))


def test_rabies(outbreaks):
    file = outbreaks / "rabies_connecticut/arrivals.csv"
    with file.open() as lines:
        rows = [row for row in csv.DictReader(lines) if row["place"]]
    assert counts(file, kind="arrival") == {(row["place"], row["date"]): 1 for row in rows}
    by_month = counts(file, kind="arrival", by="month")
    assert by_month == {(row["place"], row["month"]): 1 for row in rows}
    reports = read_reports(ReportKeys(table=file, kind="arrival"), "data", districts(file), "days")
    assert set(reports.end - reports.start) <= {28, 29, 30, 31}
    assert any("6 rows with no place" in note for note in reports.notes)


def test_rubella(outbreaks):
    file = outbreaks / "rubella_uk/rubella_uk_1986_87.csv"
    reports = read_reports(ReportKeys(table=file, kind="survey"), "data", {}, "years")
    read = np.column_stack([reports.ages[:, 0], reports.value, reports.tested])
    assert np.array_equal(read, np.loadtxt(file, delimiter=",", skiprows=1))
    assert reports.tested.sum() == 4230


def test_hiv(outbreaks):
    file = outbreaks / "hiv_mali/national_prevalence.csv"
    keys = ReportKeys(table=file, kind="measurement", scale=0.01)
    reports = read_reports(keys, "data", {"Kayes": []}, "years")
    years, percent = np.loadtxt(file, delimiter=",", skiprows=1).T
    assert reports.value == pytest.approx(percent / 100)
    labels = list(map(reports.label, reports.start, reports.end))
    assert labels == [f"{year:.0f}-01-01" for year in years]
    assert set(reports.place) == {-1}

"""Rates as numbers, formulas, Python functions and tables."""

import math
import random
from pathlib import Path

import numpy as np
import pytest

from epifield import InputError
from epifield._model.age_groups import read_groups

AGE_FILES = Path(__file__).parents[3] / "shared" / "regions" / "age"
AGES = np.array([0.5, 4.9, 5.0, 14.9, 15.0, 79.9])


@pytest.mark.parametrize(
    "labels",
    [
        ["0-4", "5-14", "15+"],
        ["0", "5", "15"],
        ["0-5", "5-15", "15 and over"],
        ["<5", "5 – 14 years", "≥15"],
        ["Under 5 years", "Age 5 to 14", "15 years and older"],
        ["[0,5)", "[5,15)", "[15,Inf)"],
        ["Y_LT5", "Y5-14", "Y_GE15"],
        ["15+", "00_04", "05_14"],
    ],
)
def test_age_groups_as_published(build, write, labels):
    values = [3, 1, 2] if labels[0] == "15+" else [1, 2, 3]
    rows = "".join(f"{label};{value},0\n" for label, value in zip(labels, values, strict=True))
    path = write(f"Deaths per 100\nAge group;Rate\n{rows}Total;9,0\n")
    model = build("sil", mortality={"table": path, "scale": 0.01})
    assert model.mortality(AGES) == pytest.approx([0.01, 0.01, 0.02, 0.02, 0.03, 0.03])


def test_counts_are_spread_over_their_groups_and_sexes_are_combined(build, write):
    path = write("age,Female,Male\n0-4,20,30\n5-14,100,100\n15+,65,0\n")
    model = build("sil", initial__S={"table": path}, disease_mortality={"table": path})
    assert model.initial["S"](AGES) == pytest.approx([10, 10, 20, 20, 1, 1])
    assert model.disease_mortality(AGES) == pytest.approx([25, 25, 100, 100, 32.5, 32.5])


def test_fertility_is_zero_outside_its_table(build, write):
    path = write("year,age,rate,remark\n2010,5,9,old\n2020,5,0.001\n2020,10,0.002\n")
    table = {"table": path, "where": {"year": 2020}, "per": "month"}
    assert build("sil", fertility=table).fertility(AGES) == pytest.approx(
        [0, 0, 0.012, 0.024, 0, 0]
    )


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("mortality", "age,x\n0-4,1\n10+,1\n", "line 3.*does not start where '0-4' ends"),
        ("mortality", "age,x\n0-4,1\n9-May,1\n", "line 3.*turned into a date"),
        ("mortality", "age,x\n0-4,1\n5-9,1\n", "covers ages 0 to 10"),
        ("mortality", "age,x\n0,1\n0,2\n", "where = "),
        ("mortality", "age,x\n0,1\nchildren,2\n", "not an age group"),
        ("mortality", "age,x\n0,1\n5,-2\n", "line 3: -2 is negative"),
        ("mortality", "age,x,y\n0,1,2\n", "say which column"),
        ("mortality", "band,x\n0,1\n", 'by = "NAME"'),
        ("initial__S", "age,x\n0-84,9\n85+,1\n", "Raise max_age to 90"),
        ("max_age", "age,x\n0,1\n", "single number"),
    ],
)
def test_a_table_that_cannot_be_meant_is_refused(build, write, key, text, message):
    with pytest.raises(InputError, match=message):
        build("sil", **{key: {"table": write(text)}})


def test_any_labels_give_rising_edges_or_a_message():
    rng, read = random.Random(0), 0
    pieces = ["0", "1", "5", "14", "-", "+", "<", " ", "[", ")", ",", ".", "to", "inf", "y"]
    for _ in range(5000):
        labels = ["".join(rng.choices(pieces, k=rng.randint(0, 5))) for _ in range(2)]
        try:
            assert np.all(np.diff(read_groups(labels, ["", ""], True).edges) > 0)
            read += 1
        except InputError:
            pass
    assert read > 20


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("age,0-19,20+\n0-19,1,2\n20+,3,4\n", {}),
        ("age,20+,0-19\n0-19,2,1\n20+,4,3\n", {}),
        ("1,2\n3,4\n", {"groups": 20}),
        ("V1,V2\n1,3\n2,4\n", {"groups": [0, 20], "rows": "contact"}),
        ("7;14\n21;28\n", {"groups": ["0-19", "20+"], "per": "week"}),
    ],
)
def test_a_contact_matrix_has_a_direction_and_a_unit(simulate, write, text, keys):
    contacts = {"matrix": write(text), "rows": "participant", "per": "day"} | keys
    # 200 young and 600 old, of whom a tenth of the old are infected. The step splits a group.
    run = simulate(
        "sil", contacts=contacts, transmission=1e-3, vertical=0, initial__S="10 - (a > 20)",
        initial__I="a > 20", time__end=1, time__step=0.0301,
    )  # fmt: skip
    assert run.incidence[0] == pytest.approx(0.36525 * 0.1 * (200 * 2 + 540 * 4), rel=2e-4)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("1,2\n3,4\n", {}, "does not name its 2 age groups"),
        (",0,1\n0,1,2\n1,3,4\n", {}, "does not name its 2 age groups"),
        ("1,2\n3,4\n", {"groups": [0, 5, 9]}, "groups lists 3"),
        ("1,2\n3,4\n", {"groups": [5, 9]}, "start at 5"),
        ("1,2\n3,4\n", {"groups": 90}, "raise max_age"),
        ("1,-2\n3,4\n", {"groups": 5}, "row 1, column 2 is negative"),
        (",0,5\n0,1,2\n9,3,4\n", {}, "different age groups"),
        ("1,2\n3,4\n", {"groups": 5, "rows": None}, "contacts.rows: this key is required"),
        ("1,2\n3,4\n", {"groups": 5, "per": None}, "contacts.per: this key is required"),
    ],
)
def test_a_contact_matrix_is_never_guessed_at(build, write, text, keys, message):
    contacts = {"matrix": write(text), "rows": "participant", "per": "day"} | keys
    with pytest.raises(InputError, match=message):
        build("sil", contacts={key: value for key, value in contacts.items() if value is not None})


def test_functions_of_numbers_or_arrays_match_formulas(analysed):
    summary = analysed(
        "sil",
        mortality=np.polynomial.Polynomial([0.01, 0, 1e-5]),
        fertility=lambda age: (
            0.05 * math.sin(math.pi * (age - 15) / 30) ** 2 if 15 < age < 45 else 0
        ),
        contacts=lambda sigma, a: np.exp(-a / 40),
        treatment=lambda a: 0.6,
    )
    assert summary["R0"] == pytest.approx(1.4888746, abs=1e-7)


def test_tables_of_load_and_time_are_interpolated(analysed, simulate, write):
    path = write("load,beta\n0.2,0.01\n2,0.1\n")
    tabulated = analysed("scrapie", transmission="2 * half", half={"table": path, "scale": 0.5})
    written = analysed("scrapie", transmission="min(max(0.05 * i, 0.01), 0.1)")
    for name in ("R0", "R_minus", "R_plus"):
        assert tabulated[name] == pytest.approx(written[name], rel=1e-8)
    influx = {"table": write("time,animals\n0,0\n2,4\n")}
    run = simulate("scrapie", influx=influx, mortality=0, initial__I=0, time__end=5, time__step=0.1)
    assert run.S[-1] == pytest.approx(10 + 4 + 12)


@pytest.mark.parametrize("form", ["values", "table"])
def test_rates_change_at_dates(simulate, write, form):
    influx = {"times": [0, "2020-01-15", 3], "values": [0, "2 * high", 1]}
    more = {"high": 2}
    if form == "table":
        text = "date,animals\n2020-01-01,0\n2020-01-15,4\n2020-01-22,1\n"
        influx, more = {"table": write(text), "interpolation": "step"}, {}
    time = {"time__start": "2020-01-01", "time__end": "2020-02-05", "time__unit": "weeks"}
    run = simulate(
        "scrapie", influx=influx, mortality=0, initial__I=0, time__step=0.1, **time, **more
    )
    assert run.S[-1] == pytest.approx(10 + 4 * 1 + 1 * 2)


def test_a_short_campaign_is_not_stepped_over(simulate):
    influx = {"times": [0, 37.013, 37.016], "values": [0, 1000, 0]}
    run = simulate("scrapie", influx=influx, mortality=0, initial__I=0, time__end=50)
    assert run.S[-1] == pytest.approx(10 + 3)


def test_rows_are_chosen_by_the_value_of_a_number(build, write):
    table = {"table": write("dose,age,rate\n1.5,0,0.1\n15,0,0.2\n"), "where": {"dose": 1.5}}
    assert build("sil", mortality=table).mortality(AGES) == pytest.approx(0.1)


@pytest.mark.regions
@pytest.mark.skipif(not AGE_FILES.is_dir(), reason="needs the shared files")
@pytest.mark.parametrize("pyramid", ["mali_age_distribution", "mali_population_2020_wpp2024"])
def test_published_files_load(analysed, simulate, pyramid):
    fertility = AGE_FILES / "mali_fertility_wpp2024.csv"
    settings = {
        "mortality": {"table": AGE_FILES / "mali_deaths_2020_wpp2024.csv"},
        "fertility": {"table": fertility, "column": "asfr_per_woman_year", "scale": 0.5},
        "parameters__contacts__matrix": AGE_FILES / "mali_contacts_all.csv",
        "parameters__contacts__groups": 5,
        "initial__S": {"table": AGE_FILES / f"{pyramid}.csv"},
    }
    rows = (AGE_FILES / f"{pyramid}.csv").read_text().split()[1:]
    people = sum(float(cell) for row in rows for cell in row.split(",")[1:])
    assert simulate("sil-mali", **settings, time__end=1).S[0] == pytest.approx(people)
    assert 2.4 < analysed("sil-mali", **settings)["net_reproduction"] < 6.142 / 2

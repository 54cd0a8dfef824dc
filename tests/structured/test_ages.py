"""Age labels and their units, contacts in long format, and infections far shorter than a life."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from epifield import InputError
from epifield._model.age_groups import read_groups
from structured._schemes import steady_equations

YEAR = 365.25
LIFE = {"max_age": 80, "mortality": 0.02, "recruitment": "100 * (a < 1)"}


def age_model(**parameters):
    return {"model": "age", "parameters": LIFE | parameters}


@pytest.mark.parametrize(
    ("labels", "years"),
    [
        ("0-1, 1-4, 5-9", [0, 1, 5, 10]),
        ("0-1, 1-4", [0, 1, 5]),
        ("0-1, 1-5, 5-10", [0, 1, 5, 10]),
        ("0-59, 60-69, >70", [0, 60, 70, math.inf]),
        ("≤60, 61-70, >70", [0, 61, 71, math.inf]),
        ("0-60, 60-70, over 70", [0, 60, 70, math.inf]),
        ("0-5 months, 6-11 months, 1-4, 5+", [0, 0.5, 1, 5, math.inf]),
        ("0-5, 6-11, 12-23 months", [0, 0.5, 1, 2]),
        ("<6m, 6 months - 4 years, 5y+", [0, 0.5, 5, math.inf]),
        ("0-27 days, 1-11 months, 1 to <5 years", [0, 1 / 12, 1, 5]),
    ],
)
def test_labels_give_edges(labels, years):
    labels = labels.split(", ")
    assert read_groups(labels, labels, False).edges == pytest.approx(years)
    in_days = read_groups(labels, labels, False, None if "m" in labels[-1] else "year", "days")
    assert in_days.edges / YEAR == pytest.approx(years)


def test_r0_is_the_same_in_days_and_years(build, write):
    text = ",0-14 years,15-64 years,65+ years\n0-14 years,9.1,6.2,0.4\n"
    text += "15-64 years,4.8,9.7,0.5\n65+ years,2.1,3.9,0.9\n"
    contacts = {"matrix": write(text), "rows": "participant", "per": "day"}
    for unit, k in (("year", 1), ("day", YEAR)):
        scenario = age_model(
            max_age=80 * k, mortality=0.02 / k, recruitment=f"100 * (a < {k})", contacts=contacts,
            transmission=0.0004, disease_mortality=1 / k,
        )  # fmt: skip
        model = build(scenario, time__unit=unit)
        assert steady_equations(model, 0, 8).reproduction_number() == pytest.approx(2.125, 1e-3)
        assert not model.notes


def test_the_units_of_headers_are_obeyed_and_their_absence_is_noted(build, write):
    def in_days(header):
        mortality = {"table": write(f"{header}\n0-14,10\n15+,20\n")}
        return build(age_model(max_age=80 * YEAR, mortality=mortality), time__unit="days")

    model = in_days("Age (years),Deaths per 1000 person-years")
    assert model.mortality(YEAR * np.array([14.9, 15.1])) * YEAR == pytest.approx([0.01, 0.02])
    assert "If its ages are years" in in_days("age,deaths").notes[0]


@pytest.mark.parametrize(("max_age", "density"), [(80, [10, 10, 0]), (12.5, [10, 20, 20])])
def test_the_last_group_of_counts_is_as_wide_as_the_one_before(build, write, max_age, density):
    table = {"table": write("age,cases\n0,50\n5,50\n10,50\n")}
    model = build(age_model(max_age=max_age), initial__I=table)
    assert model.initial["I"](np.minimum([9, 14.9, 15.1], max_age)) == pytest.approx(density)


PAIRS = "0-19,0-19,1\n0-19,20+,2\n20+,20+,4\n20+,0-19,3\n"


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("from,to,n", "participant", [[1, 2], [3, 4]]),
        ("from,to,n", "contact", [[1, 3], [2, 4]]),
        ("age.group,contact.age.group,contacts", "participant", [[1, 2], [3, 4]]),
        ("age_contact,age_participant,n", "participant", [[1, 3], [2, 4]]),
        ("age_contact,age_participant,n", "contact", [[1, 3], [2, 4]]),
    ],
)
def test_contacts_with_a_row_for_each_pair(build, write, header, rows, expected):
    contacts = {"matrix": write(f"{header}\n{PAIRS}Total,,10\n"), "rows": rows, "per": "year"}
    matrix = build(age_model(contacts=contacts)).parameters.matrix("contacts")
    assert (matrix.starts.tolist(), matrix.contacts.tolist()) == ([0, 20], expected)


def test_each_pair_is_needed_once(build, write):
    def read(lines, **keys):
        path = write("setting,from,to,n\n" + "".join(lines))
        contacts = {"matrix": path, "rows": "participant", "per": "year"} | keys
        return build(age_model(contacts=contacts)).parameters.matrix("contacts").contacts

    lines = [f"{place},{pair}\n" for place in ("home", "work") for pair in PAIRS.split()]
    assert read(lines, where={"setting": "work"}).tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match=r"line 6: a second row.*where ="):
        read(lines)
    with pytest.raises(InputError, match=r"no row has from = 20\+ and to = 0-19"):
        read(lines[:3])


@pytest.mark.parametrize(("removal", "infections"), [(5, 2.5), (52, 10)])
def test_a_fast_decline_has_its_rate(build, removal, infections):
    def offspring(rate):
        """∫S(a)·(1 − exp(−x·(70 − a)))/x da, with S = 100·min(a, 1)."""
        x = rate + removal
        return infections / 6950 * (6950 - 100 / x) / x

    scenario = age_model(
        max_age=70, mortality=0, transmission=infections / 6950, disease_mortality=removal
    )
    exact = brentq(lambda rate: offspring(rate) - 1, 1 - removal, 0)
    found = steady_equations(build(scenario), 1, 8).findings().values["growth_rate"]
    assert found == pytest.approx(exact, rel=1e-4)


def test_an_acute_infection_has_its_stability(analysed):
    scenario = age_model(
        max_age=70, mortality=0, recruitment="1e6 * (a < 0.01)", transmission=15 * 52 / 7e5,
        disease_mortality=52,
    )  # fmt: skip
    free, endemic = analysed(scenario)["equilibria"]
    assert (free["stability"], endemic["stability"]) == ("unstable", "stable")
    # Few reach the top age uninfected, so s² + λs + 52λ = 0, as without ages, where λ = 15/70.
    force = 15 / 70
    expected = [-force / 2, math.sqrt(52 * force - force**2 / 4)]
    assert endemic["eigenvalues"][0] == pytest.approx(expected, rel=2e-3)

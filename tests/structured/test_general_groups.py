"""Groups that empty, and tables whose labels of groups are not clean."""

import numpy as np
import pytest
from pytest import approx

from epifield import InputError
from structured._general.analysis.search import Search

CONTACTS = np.array([[13, 3, 0.5], [2, 7, 1], [1, 3, 2]])
SHARES = np.array([0.3, 0.6, 0.1])
SIR = ["S>I: 0.03 * S * met", "I>R: 0.2 * I"]
DEATHS = [f"{name}>: 4e-5 * {name}" for name in "SIR"]
ROWS = [
    (sex, age, people * factor)
    for sex, factor in (("Female", 1), ("Male", 2))
    for age, people in (("0-14", 3), ("15-64", 6), ("65-89", 1))
]
BOTH = [("Both sexes", age, 3 * people) for _, age, people in ROWS[:3]]


def banded(general, births, reciprocal=True, shares=SHARES):
    return general.model(
        "S I R",
        "I",
        [*SIR, *DEATHS, births],
        groups={"age": {"ages": [0, 15, 65], "shares": list(shares)}},
        contacts={"met": {"of": "I", "matrix": CONTACTS.tolist(), "reciprocal": reciprocal}},
        parameters={"births": 0},
        initial={"S": 1e4},
        time={"unit": "days"},
    )


def next_generation_number(people, reciprocal):
    a_head = np.divide(1, people, out=np.zeros(3), where=people > 0)
    met = people[:, None] * CONTACTS * a_head
    met = (met + (people > 0)[:, None] * CONTACTS.T) / 2 if reciprocal else met
    ageing = 1 / (365.25 * np.array([15, 50, np.inf]))
    leaving = np.diag(0.2 + 4e-5 + ageing) - np.diag(ageing[:2], -1)
    return np.abs(np.linalg.eigvals(0.03 * met @ np.linalg.inv(leaving))).max()


@pytest.mark.parametrize("reciprocal", [True, False])
@pytest.mark.parametrize("births", [">S: births", ">S: births * N", ">S_15_64: 1", ">S_65plus: 1"])
def test_where_a_band_empties_r0_is_that_of_the_initial_people(general, births, reciprocal):
    found = general.analyse(banded(general, births, reciprocal))
    assert found["R0"] == approx(next_generation_number(SHARES, reciprocal), rel=1e-6)
    assert "0_14 empties" in found["why_not"]["disease_free"]


@pytest.mark.parametrize("reciprocal", [True, False])
def test_a_band_that_never_has_people_takes_no_part_in_r0(general, reciprocal):
    found = general.analyse(banded(general, ">S_15_64: 1", reciprocal, [0, 0.9, 0.1]))
    adults = 1 / (4e-5 + 1 / (365.25 * 50))
    people = np.array([0, adults, 1 / 4e-5 - adults])
    assert found["R0"] == approx(next_generation_number(people, reciprocal), rel=1e-6)


def test_a_rate_a_head_is_not_taken_for_imported_infection(general):
    model = general.model("S I", "I", ["S>I: S * I / N", "I>S: 0.2"], initial={"S": 9, "I": 1})
    assert "A rate is the whole flow" in general.analyse(model)["why_not"]["R0"]


@pytest.fixture
def counted(general, build, write):
    """Gives the people and the notes of a model that starts from a long table."""

    def counted(rows, by_sex=True):
        path = write("Sex,Age,Value\n" + "".join(f"{s},{a},{v}\n" for s, a, v in rows))
        tables = {"structure": {"by": "age", "max": 90}, "initial": {"S": {"table": path}}}
        tables |= {"groups": {"sex": ["female", "male"]}} if by_sex else {}
        search = Search(build(general.model("S", "", ["S>: 0.1 * S"], **tables)))
        return search.rough.totals.sum(), " ".join(search.notes)

    return counted


@pytest.mark.parametrize("by_sex", [True, False])
@pytest.mark.parametrize("label", ["Femal", "", "F"])
@pytest.mark.parametrize("row", [0, 1, 2])
def test_a_garbled_sex_is_refused_with_its_line(counted, row, label, by_sex):
    rows = [*ROWS[:row], (label, *ROWS[row][1:]), *ROWS[row + 1 :]]
    with pytest.raises(InputError, match=f"line {row + 2}: Sex is '{label}'"):
        counted(rows, by_sex)


def test_a_garbled_label_of_both_sexes_is_refused(counted):
    with pytest.raises(InputError, match="line 10: Sex is 'Both sxes'"):
        counted([*ROWS, *BOTH[:2], ("Both sxes", "65-89", 3)], by_sex=False)


@pytest.mark.parametrize("by_sex", [True, False])
def test_totals_case_and_spaces_change_nothing(counted, by_sex):
    rows = [("FEMALE ", "0-14", 3), *ROWS[1:], *BOTH, ("", "Total", 30)]
    assert counted(rows, by_sex) == (approx(30), "")


@pytest.mark.parametrize(
    ("rows", "people", "note"),
    [
        ([*ROWS, ("Unknown", "0-14", 1)], 30, "left out: 1, the first with Sex = 'Unknown'"),
        (ROWS[:-1], 28, "the age 65-89 for 'Female', but not for 'Male'"),
        (ROWS[:3], 10, "no row with Sex = male"),
    ],
)
def test_what_a_table_lacks_or_has_to_spare_is_told(counted, rows, people, note):
    total, notes = counted(rows)
    assert total == approx(people)
    assert note in notes


def test_bands_that_start_empty_fill_from_births(general):
    found = general.analyse(banded(general, ">S: 1", shares=[1, 0, 0]))
    ageing = 1 / (365.25 * np.array([15, 50, np.inf]))
    people = np.linalg.solve(np.diag(4e-5 + ageing) - np.diag(ageing[:2], -1), [1, 0, 0])
    assert found["R0"] == approx(next_generation_number(people, True), rel=1e-6)
    assert found["R_initial"] == approx(next_generation_number(np.eye(3)[0], True), rel=1e-6)

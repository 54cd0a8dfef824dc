"""Groups expand into a plain model whose equations are those written here by hand."""

import numpy as np
import pytest

from epifield import InputError
from epifield._formula import parse_formula
from epifield._formula.text import as_text
from epifield._model.calendar import Calendar
from epifield._model.data_files import DataTable
from epifield._model.expansion import Expansion
from epifield._model.flows import CompartmentModel, ModelKeys
from epifield._model.group_contacts import Gathering
from epifield._model.group_tables import GroupTable
from epifield._model.groupings import ByGroup, GroupKeys
from epifield._model.mixing import ContactKeys
from epifield._model.parameters import Parameters
from epifield._scenario import validate

SIS = [{"from": "S", "to": "I", "rate": "force * S"}, {"from": "I", "to": "S", "rate": "0.2 * I"}]
SEX = {"sex": ["female", "male"]}
MALI = {"ages": list(range(0, 80, 5)), "population": {"table": "bundled:mali-population"}}
PREM = {"matrix": "bundled:mali-contacts", "rows": "participant", "per": "day"}


class Plain:
    """The expanded model, parsed as any plain one is."""

    def __init__(self, flows, groups, parameters=(), contacts=(), initial=(), **model):
        keys = {"compartments": ["S", "I"], "infected": ["I"], "flows": flows} | model
        self.expansion = expansion = Expansion(
            validate(ModelKeys, keys, "model"),
            {name: validate(GroupKeys, one, name) for name, one in groups.items()},
            dict(parameters),
            {name: validate(ContactKeys, one, name) for name, one in dict(contacts).items()},
            dict(initial),
            "day",
            Gathering(),
        )
        self.model = CompartmentModel(expansion.model, expansion.parameters)
        calendar = Calendar(end=1.0)
        self.parameters = Parameters(expansion.parameters, calendar, self.model.variables)
        with expansion.written_keys():
            self.flows = self.model.parse_flows(self.parameters)
        starts = [expansion.initial.get(name) for name in self.model.compartments]
        self.start = np.array([one.value * one.share if one else 0 for one in starts])

    def values(self, state):
        state = dict(zip(self.model.compartments, np.ravel(state), strict=True))
        people = sum(state[name] for name in self.model.populations[0].compartments)
        return self.parameters.numbers | state | {"N": people}

    def change(self, state):
        change = dict.fromkeys([*self.model.compartments, None], 0.0)
        for flow in self.flows:
            rate = flow.rate.evaluate(self.values(state))
            change[flow.source] -= rate
            change[flow.target] += rate
        return np.reshape(list(change.values())[:-1], np.shape(state))

    def notes(self):
        def total(text):
            formula = self.parameters.formula(text, "", self.model.variables)
            return formula.evaluate(self.values(self.start))

        return self.expansion.notes(total)


def prem_matrix():
    from epifield._model.data_files import DATA

    return np.loadtxt(DATA / "mali-contacts.csv", delimiter=",", skiprows=2, usecols=range(1, 17))


@pytest.mark.parametrize("population", ["current", "initial"])
@pytest.mark.parametrize("reciprocal", [False, True])
def test_age_bands_mix_and_age(population, reciprocal):
    matrices = [PREM | {"weight": 0.01}, PREM | {"rows": "contact", "weight": "school"}]
    force = {"of": "I", "matrices": matrices, "population": population, "reciprocal": reciprocal}
    plain = Plain(SIS, {"age": MALI}, {"school": 0.003}, {"force": force}, {"S": 1000.0})
    assert plain.model.compartments[::15] == ["S_0_4", "S_75plus", "I_70_74"]
    state = np.random.default_rng(0).uniform(1, 9, (2, 16))
    sizes = state.sum(axis=0) if population == "current" else plain.start[:16]
    contacts = 0.01 * prem_matrix() + 0.003 * prem_matrix().T
    if reciprocal:
        contacts = (contacts + contacts.T * sizes / sizes[:, None]) / 2
    net = state[0] * (contacts @ (state[1] / sizes)) - 0.2 * state[1]
    ageing = np.pad(state[:, :-1], ((0, 0), (1, 1))) / (5 * 365.25)
    assert plain.change(state) == pytest.approx(np.array([-net, net]) - np.diff(ageing))
    assert plain.start.sum() == pytest.approx(1000)
    assert plain.start[0] / plain.start[1] == pytest.approx(3934536 / 3423841)
    assert [flow.infection for flow in plain.flows].count(True) == 16


def test_reciprocity_is_checked():
    def notes(matrix):
        groups = {"risk": {"names": ["low", "high"], "shares": [0.8, 0.2]}}
        return Plain(SIS, groups, {}, {"force": {"of": "I", "matrix": matrix}}, {"S": 1.0}).notes()

    assert notes([[1, 1], [4, 2]]) == []
    assert "contacts.force: is not reciprocal" in notes([[1, 1], [1, 2]])[0]


def test_a_matrix_is_fitted_to_other_bands_with_the_same_contacts_in_all():
    def in_all(ages):
        bands = MALI | {"ages": ages, "ageing": False}
        plain = Plain(SIS[:1], {"age": bands}, {}, {"force": PREM | {"of": "I"}}, {"S": 1.0})
        sizes = plain.start[: len(ages)]
        return plain.change(np.array([sizes, sizes]))[1]

    fine, coarse = in_all(MALI["ages"]), in_all([0, 15, 62])
    assert coarse[0] == pytest.approx(fine[:3].sum())
    assert coarse.sum() == pytest.approx(fine.sum())


def test_two_groupings_with_births_moves_and_vectors():
    flows = [
        {"from": "S", "to": "I", "rate": "partners * S"},
        {"to": "S", "rate": "fertility * N * (1 - N / 100)"},
        {"from": "V", "to": "W", "rate": "V * infectivity * I / N"},
    ]
    risk = {"names": ["low", "high"], "inherited": True}
    groups = {
        "sex": {"names": ["female", "male"], "shares": [0.4, 0.6]},
        "risk": risk | {"moves": [{"from": "high", "to": "low", "rate": 0.5}]},
    }
    parameters = {
        "fertility": ByGroup(groups={"Female": 0.3}, value=0.0),
        "infectivity": ByGroup(groups={"low": 1.0, "high": "2"}),
    }
    contacts = {"partners": {"of": "I", "matrix": [[0, 2], [3, 0]], "between": "sex"}}
    model = {"compartments": ["S", "I", "V", "W"], "populations": {"flies": ["V", "W"]}}
    plain = Plain(flows, groups, parameters, contacts, **model)
    state = np.random.default_rng(1).uniform(1, 9, 10)
    people = state[:8].reshape(2, 2, 2)  # compartment, sex, risk
    sizes = people.sum(axis=0)
    force = np.array([[0, 2], [3, 0]]) @ (people[1].sum(axis=1) / sizes.sum(axis=1))
    cases = force[:, None] * people[0]
    births = np.outer([0.4, 0.6], 0.3 * sizes[0] * (1 - sizes.sum(axis=0) / 100))
    moves = 0.5 * people[:, :, 1:] * [1, -1]
    bitten = state[8] * (people[1] @ [1, 2]).sum() / sizes.sum()
    expected = [*(np.array([births - cases, cases]) + moves).ravel(), -bitten, bitten]
    assert plain.change(state) == pytest.approx(expected)


def test_a_total_over_the_groups_gives_the_model_without_them():
    contacts = {"force": {"of": "0.5 * I / N", "total": "groups"}}
    plain = Plain([*SIS, {"to": "S", "rate": 7}], SEX, {}, contacts)
    change = plain.change(np.array([[30.0, 50.0], [5.0, 15.0]])).sum(axis=1)
    assert change == pytest.approx([7 - 8 + 4, 8 - 4])


WIDE = "LocID,Time,AgeGrp,AgeGrpStart,PopMale,PopFemale,PopTotal\n" + "".join(
    f"466,{year},{age},{age.strip('+').split('-')[0]},{male},{female},{male + female}\n"
    for year in (2020, 2021)
    for age, male, female in (("0-9", 30, 20), ("10-19", 20, 10), ("20+", 5, 15))
)
LONG = "Time,Sex,Age,AgeStart,Value\n" + "".join(
    f"2020,{sex},{age},{age.strip('+').split('-')[0]},{count}\n"
    for sex, counts in (
        ("Male", (30, 20, 5)),
        ("Female", (20, 10, 15)),
        ("Both sexes", (50, 30, 20)),
    )
    for age, count in zip(("0-9", "10-19", "20+"), counts, strict=True)
)


@pytest.mark.parametrize("text", [WIDE, LONG, LONG[: LONG.index("2020,Both")]])
def test_the_tables_of_the_un_give_each_sex_and_both(tmp_path, text):
    (tmp_path / "un.csv").write_text(text)
    table = {"table": str(tmp_path / "un.csv"), "where": {"Time": 2020}}
    both = GroupTable(DataTable(**table), "people").by_age(True, "year", "day", [])
    assert both.values.tolist() == [50, 30, 20]
    plain = Plain([], SEX | {"age": {"ages": [0, 15], "population": table}}, initial={"S": 200.0})
    assert plain.start[:4] == pytest.approx([50, 40, 80, 30])


def test_rates_by_age_are_averaged_over_the_people_of_a_band(tmp_path):
    (tmp_path / "un.csv").write_text(LONG)
    (tmp_path / "mx.csv").write_text("age,mx_female,mx_male\n0,1,2\n10,4,7\n")
    groups = SEX | {"age": {"ages": [0, 20], "population": {"table": str(tmp_path / "un.csv")}}}
    mortality = {"mu": DataTable(table=tmp_path / "mx.csv")}
    numbers = Plain([{"from": "S", "rate": "mu * S"}], groups, mortality).parameters.numbers
    expected = {"mu_female_0_19": 2, "mu_female_20plus": 4, "mu_male_0_19": 4, "mu_male_20plus": 7}
    assert numbers == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flows", "groups", "parameters", "message"),
    [
        ([SIS[1], {"from": "I", "rate": "deth * I"}], SEX, {}, "model.flows.1.rate: unknown name"),
        (SIS, SEX, {"force": ByGroup(groups={"female": 1.0})}, "'male' is missing"),
        (SIS, SEX, {"force": ByGroup(groups={"femal": 1.0})}, "Did you mean 'female'"),
        (SIS, SEX, {"force": 1.0, "I_male": 1.0}, "'I_male' would stand for I"),
        (SIS, SEX, {"force": "2 * force"}, "in a circle"),
        (SIS, {"sex": {"names": ["f", "m"], "shares": [1, 1]}}, {}, "add up to 2"),
        (SIS, {"age": {"ages": [5, 10], "shares": [1, 0]}}, {}, "must start at 0"),
    ],
)
def test_faults_are_named(flows, groups, parameters, message):
    with pytest.raises(InputError, match=message):
        Plain(flows, groups, parameters)


@pytest.mark.parametrize(
    "text",
    ["a - (b - c) / (d * e)", "-2 ^ -x ^ y", "(a < b) < c", "lambda % 2 if a else min(a, -1)"],
)
def test_a_formula_survives_being_written(text):
    formula = parse_formula(text, "")
    assert parse_formula(as_text(formula), "") == formula

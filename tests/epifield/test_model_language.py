"""Parameters, dates, compartments and flows, with neither `spatial` nor `structured`."""

import datetime
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

from epifield import InputError
from epifield._model.calendar import Calendar
from epifield._model.flows import CompartmentModel, ModelKeys
from epifield._model.parameters import Parameters
from epifield._model.table_values import rows_where
from epifield._model.values import FromTable, TimedValues
from epifield._tables import read_table

CALENDAR = Calendar(end=100, start=datetime.date(2020, 3, 1), unit="days")
SIR = [
    {"from": "S", "to": "I", "rate": "beta * S * I / N"},
    {"from": "i", "to": "r", "rate": "recovery * I"},
]
RATES = {"beta": "R0 * recovery", "R0": 2.0, "recovery": 0.25}


def parse(flows=SIR, values=RATES, compartments="SIR", infected="I"):
    keys = ModelKeys(compartments=list(compartments), infected=list(infected), flows=flows)
    model = CompartmentModel(keys, values)
    parameters = Parameters(values, CALENDAR, model.variables)
    return model, parameters, model.parse_flows(parameters)


@pytest.fixture
def csv(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def test_the_language_imports_no_other_package(shell):
    program = (
        "import sys, epifield._model.flows, epifield._model.time_table, epifield._model.terms\n"
        "print({'spatial', 'meshes', 'structured', 'dolfinx', 'mpi4py'} & sys.modules.keys())"
    )
    assert shell(sys.executable, "-c", program).stdout.strip() == "set()"


@pytest.mark.parametrize("reproduction", [2.0, 3.5])
def test_parsed_flows_give_the_final_size(reproduction):
    model, parameters, flows = parse()
    numbers = parameters.with_numbers({"R0": reproduction}).numbers

    def change(_, state):
        values = numbers | dict(zip(model.compartments, state, strict=True)) | {"N": state.sum()}
        slopes = dict.fromkeys(model.compartments, 0.0)
        for flow in flows:
            slopes[flow.source] -= flow.rate.evaluate(values)
            slopes[flow.target] += flow.rate.evaluate(values)
        return list(slopes.values())

    end = solve_ivp(change, (0, 600), [1, 1e-9, 0], rtol=1e-10, atol=1e-18).y[0, -1]
    exact = -lambertw(-reproduction * np.exp(-reproduction)).real / reproduction
    assert end == pytest.approx(exact, rel=1e-6)
    assert parameters.numbers["R0"] == 2


def test_infections_are_the_flows_into_the_infected_unless_stated():
    ends = [("S", "E"), ("E", "I"), ("I", "R"), (None, "I")]
    flows = [{"from": source, "to": target, "rate": 1} for source, target in ends]
    flows += [flows[0] | {"infection": False}, flows[1] | {"infection": True}]
    parsed = parse(flows, {}, "SEIR", "EI")[2]
    assert [flow.infection for flow in parsed] == [True, False, False, True, False, True]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"values": RATES | {"R0": "beta"}}, "beta → R0 → beta"),
        ({"values": RATES | {"S": 1.0}}, "parameters.S: 'S' already has a meaning"),
        ({"values": RATES | {"R0": "x"}}, "parameters.R0: unknown name 'x'"),
        ({"values": {f"p{k}": f"p{k + 1}" for k in range(99)} | {"p99": 1.0}}, "chain of over"),
        ({"compartments": "SIRS"}, "'S' is listed twice"),
        ({"compartments": "SIRt"}, "'t' already has a meaning"),
        ({"flows": [{"from": "Q", "rate": 1}]}, "flows.0.from: there is no compartment 'Q'"),
        ({"flows": [{"from": "S", "to": "s", "rate": 1}]}, "must differ"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        parse(**keys)


def test_unused_parameters_are_listed():
    assert parse(values=RATES | {"spare": 1.0})[1].unused == ["spare"]


def test_other_numbers_meet_the_same_checks():
    parameters = Parameters({"p": 0.5, "q": 1.0}, CALENDAR)
    parameters.refuse_negative(parameters.formula("1 - p", "rate"), "rate")
    assert parameters.with_numbers({"q": -1}).numbers == {"p": 0.5, "q": -1}
    with pytest.raises(InputError, match="rate: the term with p is negative"):
        parameters.with_numbers({"p": 1.5})


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (None, {}),
        ("date,rate\n2020-03-15,3\n2020-03-01,1\nTotal,4\n", {}),
        ("week,rate\n0,1\n2,3\n", {}),
        ("when,rate,other\n0,7,0\n14,21,0\n", {"by": "when", "column": "RATE", "per": "week"}),
        ("year,day,r\n2019,0,9\n2020,0,10\n2020,14,30\n", {"where": {"year": 2020}, "scale": 0.1}),
    ],
)
@pytest.mark.parametrize(("interpolation", "middle"), [("step", 1), ("linear", 2)])
def test_values_in_time(csv, text, keys, interpolation, middle):
    value = TimedValues(times=[0, "2020-03-15"], values=[1.0, "3"], interpolation=interpolation)
    if text:
        value = FromTable(table=csv(text), interpolation=interpolation, **keys)
    leaf = Parameters({"rate": value}, CALENDAR).leaves["rate"]
    found = [leaf.at(time).evaluate({}) for time in (-1, 0, 7, 14, 99)]
    assert found == pytest.approx([1, 1, middle, 3, 3])


@pytest.mark.parametrize(
    ("cells", "wanted", "rows"),
    [
        (["1.5", "15", "1.50", "-1.5"], 1.5, [0, 2]),
        (["1.5", "15", "15.0", "-15"], 15.0, [1, 2]),
        (["1.5", "15", ".15"], "15", [1]),
        (["1,5", "15"], 1.5, [0]),
        (["2020.0", "2021"], "2020", [0]),
        (["1-4", "14", "1 – 4"], "1-4", [0, 2]),
        (["<5", "5+", "5"], "5+", [1]),
        (["RCP 4.5", "rcp45", "rcp4.5"], "RCP-4.5", [0, 2]),
        (["Ségou", "SEGOU", "Gao"], "segou", [0, 1]),
    ],
)
def test_rows_are_chosen_by_value_or_by_name(csv, cells, wanted, rows):
    lines = "".join(f"{cell};{row}\n" for row, cell in enumerate(cells))
    table = rows_where(read_table(csv("key;row\n" + lines)), {"key": wanted}, "rate")
    assert table.numbers("row").tolist() == rows


def test_a_number_that_no_row_has_is_refused(csv):
    with pytest.raises(InputError, match=r"no row .* has dose = 1\.5"):
        rows_where(read_table(csv("dose,rate\n15,1\n")), {"dose": 1.5}, "rate")

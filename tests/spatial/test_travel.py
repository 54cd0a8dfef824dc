"""Travel between places, against the equations of whole places that SciPy integrates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import spatial
from epifield._errors import InputError
from tests.spatial.distant import finished, orders

PEOPLE, CONTACT = np.array([1e5, 3e4, 1e4]), np.array([0.5, 0.3, 0.15])
PATTERN = np.array([[0, 0.5, 0], [1, 0, 0.5], [0, 2, 0]])
MIGRATION = {
    "travel.ferries.kind": "migration",
    "contacts": None,
    "parameters.force": "contact * I / N",
    "mesh.size": 10,
}


def island_cases(shares, end):
    """`shares` gives those for the other islands at a time."""

    def change(time, state):
        healthy, ill = state.reshape(2, 3)
        mixing = shares(time) + np.diag(1 - shares(time).sum(axis=1))
        new = healthy * (mixing @ (CONTACT * (ill @ mixing) / (PEOPLE @ mixing)))
        return np.append(-new, new - 0.2 * ill)

    start = np.append(PEOPLE - [10, 0, 0], [10, 0, 0])
    found = solve_ivp(change, (0, end), start, rtol=1e-10, atol=1e-12, max_step=0.5)
    return start[:3] - found.y[:3, -1]


def cases(run):
    return np.array([place.cases for place in run.places()])


def people(run):
    return run.monitor.weights @ run.state[:3].sum(axis=0)


def from_file(path, text, **keys):
    path.write_text(text, encoding="utf-8")
    travel = {"kind": "commuting", "between": "zones", "table": str(path), **keys}
    return {"travel.ferries": travel, "parameters.commuting": None, "mesh.size": 10}


def shares_of(changes, time=0.0):
    problem = spatial.Simulation("islands", changes).trajectory.problem
    between = next(iter(problem.inputs.gatherings.values())).linear_part(time).between
    return between @ np.eye(3)


def test_islands_has_the_reference_cases():
    run = finished("islands")
    assert cases(run) == pytest.approx([88521.88, 15807.62, 842.976], rel=1e-3)
    assert people(run) == pytest.approx(PEOPLE, rel=1e-12)
    assert run.check_mesh()[1] == []


@pytest.mark.parametrize("commuting", [0.003, 0.5])
def test_islands_at_other_shares(commuting):
    expected = island_cases(lambda _: commuting * PATTERN, 60)
    assert cases(finished("islands", {"commuting": commuting})) == pytest.approx(expected, rel=1e-3)


def test_commuting_is_of_second_order_with_shares_that_change(tmp_path):
    rows = "time,origin,destination,people\n0,A,B,20000\n0,C,B,1000\n4,B,C,9000\n4,A,C,500\n"
    changes = from_file(tmp_path / "od.csv", rows, scale="1 + sin(t) / 2") | {"time.end": 8}
    tables = np.array(
        [[[0, 0.2, 0], [0, 0, 0], [0, 0.1, 0]], [[0, 0, 0.005], [0, 0, 0.3], [0] * 3]]
    )
    exact = island_cases(lambda time: (1 + np.sin(time) / 2) * tables[int(time >= 4)], 8)
    errors = [
        np.abs(cases(finished("islands", changes | {"time.step": step})) - exact).max()
        for step in (0.2, 0.1, 0.05)
    ]
    assert orders(errors) == pytest.approx([2, 2], abs=0.1)


def test_migration_is_of_second_order():
    rates = 0.3 * (PATTERN - np.diag(PATTERN.sum(axis=1)))
    changes = MIGRATION | {"commuting": 0.3, "time.end": 2}
    errors = [
        np.abs(
            people(finished("islands", changes | {"time.step": step})) - PEOPLE @ expm(2 * rates)
        )
        for step in (0.1, 0.05, 0.025)
    ]
    assert orders(np.max(errors, axis=1)) == pytest.approx([2, 2], abs=0.05)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([0, 0.01, 1, 40]), min_size=6, max_size=6))
def test_any_migration_stays_positive_and_balanced(rates):
    pairs = [(start, end) for start in "ABC" for end in "ABC" if start != end]
    flows = {start: {} for start in "ABC"}
    for (start, end), rate in zip(pairs, rates, strict=True):
        flows[start][end] = rate
    changes = {"travel.ferries.flows": flows, "commuting": 1, "time.end": 2, "time.step": 1}
    assert people(finished("islands", MIGRATION | changes)).sum() == pytest.approx(PEOPLE.sum())


def test_only_the_listed_compartments_travel():
    for changes in ({}, MIGRATION):
        run = finished("islands", changes | {"travel.ferries.compartments": ["R"], "time.end": 9})
        assert list(cases(run) > 0) == [True, False, False]


def test_those_who_stay_at_home_meet_the_visitors():
    """Only the infected travel: A's 10 spend a hundredth of their time on B."""
    changes = {"travel.ferries.compartments": ["I"], "time.end": 1e-3, "time.every": 1e-3}
    expected = 1e-3 * np.array([0.5 * 9.9 * 99_990 / 99_999.9, 0.3 * 0.1])
    assert cases(finished("islands", changes))[:2] == pytest.approx(expected, rel=1e-3)


def test_the_laws_follow_their_formulas():
    domain = spatial.Simulation("islands").trajectory.problem.domain
    ground = domain.nodes.zones * domain.mass
    centres = ground @ domain.points / ground.sum(axis=1)[:, None]
    distances = np.linalg.norm(centres[:, None] - centres, axis=2) + np.diag([np.inf] * 3)

    def by_law(law, **keys):
        travel = {"kind": "commuting", "between": "zones", "law": law, "scale": "commuting"}
        return shares_of({"travel.ferries": travel | keys})

    pull = PEOPLE**0.7 / distances**1.5
    exponents = {"destination": 0.7, "distance": 1.5}
    assert by_law("gravity", exponents=exponents) == pytest.approx(pull / pull.sum(1)[:, None])
    trips = PEOPLE[:, None] ** 0.4 * pull
    found = PEOPLE[:, None] * by_law("gravity", exponents=exponents | {"origin": 0.4})
    assert found == pytest.approx(trips / trips.sum() * PEOPLE.sum())
    nearer = (distances[:, None, :] < distances[:, :, None]) @ PEOPLE + PEOPLE[:, None]
    rays = PEOPLE / (nearer * (nearer + PEOPLE)) * (1 - np.eye(3))
    assert by_law("radiation") == pytest.approx(rays / rays.sum(axis=1)[:, None])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("origin,destination,people\nA,B,1000\nB,A,600\nB,C,300\nC,B,400\nA,A,99000\n", {}),
        ("Ferries\n\nFrom;To;n\na;b;1000\nb;a;600\nb;c;300,0\nc;b;400\nTotal;;2300\n", {}),
        (",A,B,C\nA,0,1000,0\nB,600,0,300\nC,0,400,0\n", {}),
        ("from,C,A,B,Total\nB,300,600,0,900\nA,0,0,1000,1000\nC,0,0,400,400\nTotal,1,1,1,1\n", {}),
        ("Ferries\n,A,B,C\nA,-,1000,\nB,600,,300\nC,,400,NA\nTotal,600,1400,300\n", {}),
        ("C,B,A,origin\n0,1000,0,A\n300,0,600,B\n0,400,0,C\n", {}),
        ("origin,A,B,C,Remarks\nA,0,1000,0,checked\nB,600,0,300,\nC,0,400,0,a guess\n", {}),
        ("origin,A,B,C\n,people,people,people\nA,0,1000,0\nB,600,0,300\nC,0,400,0\n", {}),
        ("Home,Work,,\norigin,A,B,C\nA,,1000,\nB,600,,300\nC,,400,\n", {}),
        ("A,B,C\n0.99,0.01,0\n0.02,0.97,0.01\n0,0.04,0.96\n", {"values": "shares"}),
        (
            "o,d,mode,n\nA,B,sea,700\nA2,B,sea,300\nB,A,sea,600\nB,C,sea,300\nC,B,sea,400\n"
            "C,B,air,9\nC,Abroad,sea,5\n",
            {"origin": "o", "destination": "d", "where": {"mode": "sea"}}
            | {"rename": {"A2": "A"}, "ignore": ["Abroad"]},
        ),
    ],
)
def test_tables_of_any_form_give_the_same_shares(tmp_path, text, keys):
    assert shares_of(from_file(tmp_path / "od.csv", text, **keys)) == pytest.approx(0.02 * PATTERN)


def test_a_table_by_date_changes_on_its_dates(tmp_path):
    rows = "date,from,to,people\n2020-03-01,A,B,1000\n2020-03-11,A,B,50\n"
    changes = from_file(tmp_path / "od.csv", rows) | {"time.start": "2020-03-01"}
    assert [shares_of(changes, time)[0, 1] for time in (9.9, 10)] == pytest.approx([0.01, 0.0005])


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("A,B,5\nB,C,-2", {}, r"od.csv, line 3: the flow from B to C is negative \(-2\)"),
        ("A,B,about 5\nB,C,2\nC,B,1", {}, "line 2, column 'people': 'about 5' is not a number"),
        ("A,B,5\nB,D,2", {}, "od.csv, line 3: there is no zone 'D'.*rename"),
        ("A,B,5\na,B,2", {}, "line 3: the flow from a to B is given twice"),
        ("C,A,6000\nC,B,6000", {}, "in C would be away for 1.2 of their time"),
        ("C,A,6000", {"scale": "1 + (t > 30)"}, "away for 1.2 of their time at t = 30"),
        ("C,A,6000", {"scale": "x / 50"}, "in C would be away for 1.2 of their time"),
        ("C,A,0.5\nC,C,0.9", {"values": "shares"}, "add up to 1.4, which is above 1"),
        ("A,B,0.1", {}, "values: no flow is above 1"),
        ("A,B,5", {"scale": -1}, "scale: the value is negative"),
        ("A,B,5", {"scale": "1 - t / 20"}, "ferries.scale: the value is negative"),
        ("A,B,5", {"between": "towns"}, "the mesh has no towns"),
        ("A,B,5", {"law": "gravity"}, "give one of 'table', 'flows' and 'law'"),
        ("A,B,5", {"kind": "migration"}, "travel.ferries is migration"),
        ("A,B,5", {"compartments": ["Q"]}, "no compartment 'Q'"),
    ],
)
def test_bad_travel_is_refused_before_the_solve(tmp_path, rows, keys, message):
    changes = from_file(tmp_path / "od.csv", f"origin,destination,people\n{rows}\n", **keys)
    with pytest.raises(InputError, match=message):
        spatial.Simulation("islands", changes)


def test_resuming_changes_nothing_and_notices_another_table(tmp_path):
    rows = "time,origin,destination,people\n0,A,B,2000\n3,A,C,500\n"
    changes = from_file(tmp_path / "od.csv", rows) | {"output.figures": False, "time.step": 0.25}

    def run(folder, end, resume=False):
        overrides = changes | {"time.end": end}
        return spatial.run("islands", tmp_path / folder, overrides=overrides, resume=resume)

    run("parts", 2)
    assert run("parts", 5, True).summary["totals"] == run("whole", 5).summary["totals"]
    (tmp_path / "od.csv").write_text(rows.replace("500", "600"), encoding="utf-8")
    with pytest.raises(InputError, match=r"travel.ferries.table: .* content differs"):
        run("parts", 6, True)


@pytest.mark.parametrize(
    ("header", "value", "keys"),
    [
        ("people per week", 7000, {}),
        ("migrants_per_year", 365250, {}),
        ("people", 7000, {"per": "week"}),
        ("people (thousands)", 1, {"values": "people"}),
        ("share (%)", 1, {"values": "shares"}),
    ],
)
def test_units_in_the_header_of_a_migration_table_are_obeyed(tmp_path, header, value, keys):
    (tmp_path / "od.csv").write_text(f"origin,destination,{header}\nA,B,{value}\n")
    travel = {"kind": "migration", "between": "zones", "table": tmp_path / "od.csv"} | keys
    changes = {"travel.moves": travel, "time.end": 10, "time.unit": "days"}
    series = spatial.Simulation("islands", changes).run().series
    left = sum(series[f"zone:A:{name}"][-1] for name in "SIR")
    assert left == pytest.approx(1e5 * np.exp(-0.1), rel=1e-4)


def test_a_unit_of_time_in_the_corner_of_a_square_table_is_obeyed(tmp_path):
    (tmp_path / "od.csv").write_text("people per week,A,B\nA,0,7000\nB,0,0\n")
    travel = {"kind": "migration", "between": "zones", "table": tmp_path / "od.csv"}
    with pytest.warns(UserWarning, match="converted to a rate per day"):
        series = (
            spatial.Simulation("islands", {"travel.moves": travel, "time.end": 10}).run().series
        )
    left = sum(series[f"zone:A:{name}"][-1] for name in "SIR")
    assert left == pytest.approx(1e5 * np.exp(-0.1), rel=1e-4)


def test_readings_that_may_mislead_are_told(tmp_path):
    def warnings(scenario, changes):
        return " ".join(spatial.Simulation(scenario, changes).run().summary["warnings"])

    transposed = from_file(tmp_path / "od.csv", "to \\ from,A,B,C\nA,0,9,0\nB,6,0,3\nC,0,4,0\n")
    assert "are read as origins" in warnings("islands", transposed | {"time.end": 1})

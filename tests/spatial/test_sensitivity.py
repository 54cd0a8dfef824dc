"""Gradients by the parameters of the flows and of the start, in every form."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from spatial._solver.sensitivity import Sensitivity
from tests.spatial.distant import FORCE, GRAVITY, KINDS, TOWNS, ZONED
from tests.spatial.taylor import Study, with_slow

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
LOCAL = {"parameters.force": FORCE, "diffusion.I": 2.0}
START = {
    "parameters.crowd": 1.0,
    "parameters.sick": 0.02,
    "parameters.size": 3.0,
    "initial.S": "crowd * people * (1 + x / 30)",
    "initial.I": "sick * exp(-((x - 5)^2 + (y - 5)^2) / 30)",
    "seeds": [
        {"x": 19, "y": 5, "radius": 4, "people": "size"},
        {"x": 21, "y": 6, "radius": 4, "people": "size^2 / 2"},
    ],
}
RADIATION = {"travel.work": GRAVITY | {"kind": "commuting", "law": "radiation"}}
DEPENDING_ON_THE_PEOPLE = {
    "tables by zone": LOCAL
    | {
        "mesh.towns": TOWNS,
        "mesh.fine_size": 2.0,
        "parameters.care": {
            "value": "0.1 + t / 10",
            "zones": {"Mid": "contact / 2", "East": {"times": [0, 1], "values": [0.9, 0.2]}},
            "towns": {"Oak": 0.6},
        },
    },
    "totals": KINDS["totals"],
    "commuting by gravity": KINDS["commuting"],
    "commuting by radiation": {
        "contacts.force": {"of": FORCE, "travel": "work"},
        "parameters.share": 0.2,
        **RADIATION,
    },
    "migration": KINDS["migration"],
    "towns and tables": KINDS["all together"],
    "events": LOCAL
    | {
        "events": [
            {"time": 0, "from": "S", "to": "R", "share": "contact / 4", "zones": ["Mid"]},
            {"time": 1, "from": "S", "to": "R", "people": "20 * size", "zones": ["East"]},
            {"time": 2, "to": "S", "people": 50, "zones": ["Mid"]},
        ]
    },
    "a zone where nobody lives": KINDS["commuting"]
    | {"parameters.people.zones.West": 0, "initial.I": "sick * people"},
    "infection age": LOCAL
    | {"model.infection_age": {"compartment": "I", "step": 0.5, "oldest": 1.0}},
}


def test_counts_are_those_of_a_plain_run():
    study = Study(KINDS["commuting"], START)
    values = {"contact": 1.3, "size": 2.0}
    totals = study.simulation.run(values).summary["totals"]
    counts = study.sensitivity.counts(values)
    assert counts[-1, :3].sum(axis=1) == pytest.approx([totals[name] for name in "SIR"], rel=1e-12)


def test_values_by_zone_are_tables_by_zone_for_rates_and_for_sources():
    supply = {"to": "S", "rate": "supply"}
    keys = LOCAL | {"parameters.supply": 0.1, "model.flows": [*ZONED["model"]["flows"], supply]}
    study = Study(keys, {"diffusion": {}})
    values = {"contact": study.varying(1, "zones"), "supply": study.varying(0.1, "zones")}
    tables = {
        name: {
            "value": 0,
            "zones": dict(zip(study.domain.stored.zones, own.values[0], strict=True)),
        }
        for name, own in values.items()
    }
    totals = study.simulation.run(tables).summary["totals"]
    counts = study.sensitivity.counts(values)
    assert counts[-1, :3].sum(axis=1) == pytest.approx([totals[name] for name in "SIR"], rel=1e-12)
    study.check(values)


def test_a_call_does_not_depend_on_those_before():
    study = Study(LOCAL)
    first = study.sensitivity.counts({"contact": 1.3})
    study.sensitivity.counts({"contact": study.varying(1, "zones"), "care": 0.1})
    study.sensitivity.counts({"contact": 0.7})
    np.testing.assert_array_equal(study.sensitivity.counts({"contact": 1.3}), first)


def test_a_time_on_which_no_step_ends_is_refused():
    study = Study(LOCAL)
    with pytest.raises(ValueError, match=r"no step ends at t = 1\.1"):
        Sensitivity(study.model, study.domain, study.schedule, [1.1], study.shares)


@pytest.mark.parametrize("over", ["region", "zones", "nodes"])
def test_flows_contacts_and_travel_by_period_and_place(over):
    study = Study(KINDS["commuting"])
    study.check(
        {
            "contact": study.varying(1, over, (0, 1, 2)),
            "care": study.varying(0.3, over, (0, 0.5)),
            "share": study.varying(0.2, over, (0, 1.75)),
            "pull": 0.8,
            "decay": 1.5,
        }
    )


@pytest.mark.parametrize(
    "model", with_slow(DEPENDING_ON_THE_PEOPLE, "towns and tables", "infection age")
)
def test_the_start_with_all_that_depends_on_its_people(model):
    study = Study(START, DEPENDING_ON_THE_PEOPLE[model])
    values = {"crowd": study.varying(1, "zones"), "sick": study.varying(0.02, "nodes"), "size": 3.0}
    study.check(values | {"contact": study.varying(1, "zones", (0, 1))})


ON_RANKS = """
import json, sys, warnings
sys.path.insert(0, {folder!r})
from tests.spatial.test_sensitivity import *
from tests.spatial import test_movement_slopes as movement, test_seeds as seeds

warnings.simplefilter("ignore")
found = []

def add(study, values):
    value, slopes = study.sensitivity.gradient(values, study.score)
    found.extend(np.hstack([value, *map(np.ravel, slopes.values())]).tolist())

study = Study(KINDS["all together"], START)
values = dict(crowd=study.varying(1, "zones"), sick=study.varying(0.02, "nodes"), size=3.0)
add(study, values | dict(contact=study.varying(1, "zones", (0, 1)), share=0.2, reach=3.0, leak=0.5))
add(Study(seeds.SEEDED), seeds.VALUES)
for name in {models!r}:
    study = Study(movement.local(name), {{"time.end": 1.0}})
    add(study, dict(slow=study.varying(2, "zones", (0, 0.5)), fast=study.varying(30, "nodes")))
if study.domain.ranks.is_root:
    print(json.dumps(found))
"""
MOVING = [
    "roads that need stages and solves",
    "a tensor in a wind",
    "a barrier that opens",
    "fixed values and inflows",
    "zones with their own nodes",
    "a kernel along roads, over a barrier",
]


@pytest.mark.slow
def test_gradients_agree_on_1_and_2_ranks(shell):
    script = ON_RANKS.format(folder=str(Path(__file__).parents[2]), models=MOVING)
    one, two = (
        json.loads(shell(sys.executable, "-c", script, ranks=ranks, timeout=200).stdout)
        for ranks in (1, 2)
    )
    assert two == pytest.approx(one, rel=1e-7, abs=1e-12)


def test_a_score_keeps_the_numbers_below_1e_308_that_the_solver_drops():
    """Without them SciPy's beta function, and so a likelihood, is infinite near a + b = 171.4."""

    def score(counts):
        return special.betaln(40.4, 131), np.zeros(counts.shape)

    value, _ = Study(LOCAL).sensitivity.gradient({"contact": 1.0}, score)
    assert value == pytest.approx(special.gammaln([40.4, 131, 171.4]) @ [1, 1, -1])

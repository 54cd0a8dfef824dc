"""The conclusions of Diallo, Koné and Pousin's section 5, and where they stop holding."""

import numpy as np
import pytest

from spatial import compare

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")
COARSE = {"mesh.refine": 0.5, "time.tolerance": 1e-3, "output.figures": False}
SHARED, IN_TOWN_1 = {"care_1": 0.15, "care_2": 0.15}, {"care_1": 0.3}
OTHERS = {
    "care (0.3, 0)": IN_TOWN_1,
    "isotropic, care (0, 0.15)": {"road_diffusion": "diffusion", "care_2": 0.15},
    "mild town 2, shared": {"transmission_2": 0.002, **SHARED},
    "mild town 2, all in town 1": {"transmission_2": 0.002, **IN_TOWN_1},
    "dense, shared": {"town_density": 40, **SHARED},
    "dense, prevention": {
        "town_density": 40,
        "transmission_1": 0.013,
        "transmission_2": 0.013,
        **SHARED,
    },
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    extra = {f'compare.variants."{name}"': changes for name, changes in OTHERS.items()}
    results = compare("two-towns", tmp_path_factory.mktemp("towns"), overrides=COARSE | extra)
    table = results.table("comparison")
    return {
        name: {key: column[row] for key, column in table.items()}
        for row, name in enumerate(table["variant"])
    }


def test_the_road_carries_the_epidemic_to_the_other_town(runs):
    by_road, isotropic = (runs[k]["town:Town 2:arrival_time"] for k in ("baseline", "isotropic"))
    assert isotropic > 3 * by_road


@pytest.mark.parametrize(
    ("variant", "other"), [("care (0.15, 0)", "Town 2"), ("care (0, 0.15)", "Town 1")]
)
def test_care_in_one_town_lowers_the_infected_of_the_other_but_not_its_cases(runs, variant, other):
    infected, cases = f"town:{other}:infected", f"town:{other}:cases"
    assert runs[variant][infected] < 0.5 * runs["baseline"][infected]
    assert runs[variant][cases] == pytest.approx(runs["baseline"][cases], rel=0.01)


def test_without_the_road_that_help_vanishes(runs):
    key = "town:Town 1:infected"
    assert runs["isotropic, care (0, 0.15)"][key] == pytest.approx(runs["isotropic"][key], rel=0.02)


def test_more_care_does_more(runs):
    for names in (["(0, 0.15)", "(0, 0.3)", "(0, 0.5)"], ["(0.15, 0.15)", "(0.2, 0.2)"]):
        cases = [runs["baseline"]["cases"], *(runs[f"care {name}"]["cases"] for name in names)]
        assert (np.diff(cases) < 0).all()


def test_shared_care_beats_the_same_effort_in_one_town(runs):
    for alone in ("care (0, 0.3)", "care (0.3, 0)"):
        for key in ("cases", "infected"):
            assert runs["care (0.15, 0.15)"][key] < runs[alone][key]


def test_but_not_if_one_town_hardly_transmits(runs):
    shared, alone = (runs[f"mild town 2, {way}"]["cases"] for way in ("shared", "all in town 1"))
    assert alone < 0.5 * shared


def test_prevention_helps_further_and_ends_the_outbreak_only_below_the_threshold(runs):
    assert runs["care (0.15, 0.15) and prevention"]["share_averted"] > 0.99
    assert 0.5 < runs["dense, prevention"]["cases"] / runs["dense, shared"]["cases"] < 1

import itertools
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

import spatial
from epifield import load_results
from epifield._errors import InputError
from spatial import compare, optimise
from spatial._questions.optimise.allocation import Allocations
from spatial._questions.optimise.budget import Budget
from spatial._questions.optimise.search import Search

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")
COARSE = {"mesh.refine": 0.5, "time.step": 5, "output.figures": False}
ZONES = [
    {"name": "West", "points": [[0, 0], [10, 0], [10, 12], [0, 12]]},
    {"name": "East", "points": [[10, 0], [30, 0], [30, 12], [10, 12]]},
]


@pytest.fixture
def zoned(small):
    """120 people live in the West and 240 in the East, for 4 units of time."""
    small["mesh"] |= {"zones": ZONES, "size": 2}
    small["time"]["step"] = 0.25
    small["control"] = {"budget": 300, "among": "zones", "care": {"max": 1}}
    return small


def test_a_lever_on_diffusion_has_the_slope_of_its_cases(zoned):
    zoned["control"] |= {"prevention": {"max": 0.9, "parameter": "diffusion"}, "periods": [0, 2]}
    allocations = Allocations(spatial.Simulation(zoned))
    amounts = np.random.default_rng(0).uniform(0.1, 0.5, 8)
    cases = allocations.cases(allocations.start(amounts).advance(record=True))
    differences = [cases(amounts + way)[0] - cases(amounts - way)[0] for way in 1e-5 * np.eye(8)]
    assert cases(amounts)[1] == pytest.approx(np.divide(differences, 2e-5), rel=1e-6)


def tried(settings, overrides, out):
    """Return the cases of two-towns at each setting of its own parameters, with no adjoint."""
    variants = {str(number): setting for number, setting in enumerate(settings)}
    results = compare("two-towns", out, overrides=overrides | {"compare.variants": variants})
    return results.table("comparison")["cases"][1:]


@pytest.mark.parametrize(
    ("budget", "changes"),
    [
        (400_000, {"parameters.infected_2": 1}),
        (200_000, {"parameters.transmission_1": 0.02, "parameters.road_diffusion": 10}),
    ],
)
def test_two_towns_optimum_is_that_of_a_brute_force_search(tmp_path, budget, changes):
    overrides = COARSE | changes | {"control.prevention": None, "control.budget": budget}
    results = optimise("two-towns", tmp_path / "best", overrides=overrides)
    table = results.table("allocation")
    prices, shares = 300 * table["people"], np.linspace(0, 1, 41)
    grid = np.column_stack([shares, 1 - shares]) * budget / prices
    cases = tried(
        [{"care_1": a, "care_2": b} for a, b in grid.tolist()], overrides, tmp_path / "all"
    )
    assert results.summary["converged"]
    assert 0.995 * cases.min() < results.summary["cases"] < 1.001 * cases.min()
    assert table["care"] == pytest.approx(grid[cases.argmin()], abs=grid[1, 0])


@pytest.mark.slow
def test_so_it_is_with_prevention_as_well(tmp_path):
    results = optimise("two-towns", tmp_path / "best", overrides=COARSE)
    scenario = spatial.load("two-towns", COARSE)
    allocations = Allocations(spatial.Simulation(scenario))
    budget, cases = allocations.budget, []
    for prevention in itertools.product(np.linspace(0, 0.4, 5), repeat=2):
        left = budget.total - budget.prices[2:] @ prevention
        for share in np.linspace(0, 1, 21):
            amounts = np.append(left * np.array([share, 1 - share]) / budget.prices[:2], prevention)
            run = allocations.start(amounts)
            run.advance()
            cases.append(run.outcome()["cases"])
    assert 0.98 * min(cases) < results.summary["cases"] < 1.001 * min(cases)


def test_a_run_of_the_result_confirms_it(zoned, simulate, tmp_path):
    zoned["control"] |= {
        "periods": [1, 2.5],
        "care": {"min": 0.01, "max": {"value": 1, "west": 0.3}},
        "prevention": {"max": 0.4, "cost": 0.5},
    }
    del zoned["time"]["step"]
    results = optimise(zoned, tmp_path / "out")
    summary, table = results.summary, results.table("allocation")
    rerun, baseline = simulate(results.folder / "allocated.toml"), simulate(zoned)
    assert summary["cases"] == pytest.approx(rerun.summary["cases"], rel=1e-12)
    averted = baseline.summary["cases"] - rerun.summary["cases"]
    assert summary["cases_averted"] == pytest.approx(averted, rel=1e-4)
    assert averted > max(summary["cases_averted_by"][way] for way in ("equal", "per head"))

    def by_hand(lever, formula):
        zones = {
            name: {"times": [0, 1, 2.5], "values": [0, *table[lever][table["place"] == name]]}
            for name in ("West", "East")
        }
        return {f"parameters.{lever}_amount": {"value": 0, "zones": zones}, **formula}

    by_table = by_hand("care", {"parameters.care": "0.15 + care_amount"})
    by_table |= by_hand("prevention", {"parameters.transmission": "1 - prevention_amount"})
    assert simulate(zoned, by_table).summary["cases"] == pytest.approx(summary["cases"], rel=1e-9)
    cost = (table["care"] + 0.5 * table["prevention"]) * table["people"] * 1.5
    assert table["spent"] == pytest.approx(cost) and cost.sum() == pytest.approx(300, rel=1e-9)
    assert table["care"].min() >= 0.01 and table["care"][table["place"] == "West"].max() <= 0.3
    assert list(results.times) == [1, 2.5]


def test_equal_and_per_head_sharing(zoned):
    budget = Allocations(spatial.Simulation(zoned)).budget
    assert budget.people == pytest.approx([120, 240], rel=0.01)
    assert budget.equal() * budget.prices == pytest.approx([150, 150])
    assert budget.per_head() == pytest.approx([300 / 4 / budget.people.sum()] * 2)


def test_the_gradient_by_lever_period_and_place(zoned):
    zoned["control"] |= {"periods": [0, 2], "prevention": {"max": 0.5}}
    allocations = Allocations(spatial.Simulation(zoned))
    amounts = allocations.budget.equal()
    cases = allocations.cases(allocations.start(amounts).advance(record=True))
    differences = [(cases(amounts + h)[0] - cases(amounts - h)[0]) / 2e-5 for h in 1e-5 * np.eye(8)]
    assert cases(amounts)[1] == pytest.approx(differences, rel=1e-6)


def random_budget(seed, size):
    random = np.random.default_rng(seed)
    prices, lower = random.lognormal(0, 2, size), random.uniform(0, 0.1, size)
    upper = lower + random.uniform(0, 1, size) * (random.uniform(size=size) > 0.1)
    total = prices @ (lower + random.uniform() * (upper - lower))
    return random, Budget(total, prices, lower, upper, np.ones(size), prices)


@pytest.mark.parametrize("seed", range(10))
def test_sharings_keep_to_the_budget(seed):
    random, budget = random_budget(seed, 12)
    slopes, bounds = random.normal(size=12), np.column_stack([budget.lower, budget.upper])
    best = linprog(slopes, [budget.prices], [budget.total], bounds=bounds)
    assert slopes @ budget.steepest(slopes) == pytest.approx(best.fun)
    for amounts in (budget.equal(), budget.per_head(), budget.admitted(1.001 * budget.equal())):
        assert budget.prices @ amounts == pytest.approx(budget.total, rel=1e-12)
        assert (budget.lower <= amounts).all() and (amounts <= budget.upper).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_a_known_optimum(seed):
    """Σ w·exp(−x) is least at x = log(w / price) + constant, within the bounds."""
    random, budget = random_budget(seed, 30)
    weights = budget.prices * random.lognormal(0, 0.3, 30)

    def cases(amounts):
        return weights @ np.exp(-amounts), -weights * np.exp(-amounts)

    trials = np.log(weights / budget.prices) + np.linspace(-2, 3, 20001)[:, None]
    trials = np.clip(trials, budget.lower, budget.upper)
    expected = trials[np.searchsorted(trials @ budget.prices, budget.total)]
    found = Search(cases, budget, weights.sum(), 1e-6, lambda _: False).descend(budget.equal(), 100)
    assert found.converged
    assert found.amounts == pytest.approx(expected, abs=0.01)


def test_budgets_of_nothing_and_of_more_than_can_be_spent(zoned, tmp_path):
    nothing = optimise(zoned, tmp_path / "none", overrides={"control.budget": 0}).summary
    assert nothing["converged"] and nothing["cases_averted"] == 0
    with pytest.warns(UserWarning, match="the greatest amounts .* cost only 144"):
        ample = optimise(zoned, tmp_path / "all", overrides={"control.budget": 1e9})
    assert ample.summary["converged"] and list(ample.table("allocation")["care"]) == [1, 1]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"control.care.min": 0.5}, r"budget: 300 is impossible: .* cost 72"),
        ({"control.budget": -1}, r"control\.budget"),
        ({"control": None}, "give a .control. table"),
        ({"control.care.max": None}, r"care\.max: say how much"),
        ({"control.care.min.East": 2}, "min is above max in East"),
        ({"control.care.max": {"East": 2}}, "needs a 'value'"),
        ({"control.prevention.max": 30}, "cannot be above 1"),
        ({"control.among": "towns"}, "the mesh has no towns"),
        ({"control.places": ["Est"]}, "no zone 'Est'"),
        ({"control.periods": [0, 4]}, r"control\.periods"),
        ({"initial.R": "care"}, r"initial\.R: depends on control\.care\.parameter"),
        ({"model.flows.1.rate": "0.1 * I"}, "changes no flow"),
    ],
)
def test_an_impossible_budget_and_other_mistakes(zoned, tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        optimise(zoned, tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()


def test_an_unfinished_search_writes_its_best_and_exits_1(zoned, toml, shell, tmp_path):
    command = [sys.executable, "-m", "spatial", "optimise", toml(zoned), "--out", "out"]
    done = shell(*command, "--set", "control.max_iterations=1", code=1, ranks=2)
    assert done.stdout.count("NOT CONVERGED") == done.stderr.count("has not converged") == 1
    summary = load_results(tmp_path / "out").summary
    assert not summary["converged"] and summary["gap"] > 0 and summary["cases_averted"] > 0
    assert spatial.load(tmp_path / "out" / "allocated.toml").control is None


@pytest.mark.slow
@pytest.mark.parametrize("among", ["towns", "zones"])
def test_mali_on_a_coarse_mesh(shell, tmp_path, among):
    settings = ["mesh.refine=0.4", "time.step=0.25", f"control.among={among}"]
    flags = [part for setting in settings for part in ("--set", setting)]
    shell(sys.executable, "-m", "spatial", "optimise", "mali", *flags, "--out", "out", timeout=280)
    averted = load_results(tmp_path / "out").summary["cases_averted_by"]
    assert averted["optimised"] > max(averted["equal"], averted["per head"]) > 0
    assert (tmp_path / "out" / "allocation.png").exists()

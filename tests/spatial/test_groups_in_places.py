"""Groups with travel, zones and the commands."""

import sys
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import spatial
import structured
from epifield import load_results
from epifield._model.data_files import locate_data
from spatial._scenario.loading import EXAMPLES
from tests.spatial.grouped import AGES, AREA, by_band, simulation, solved

PEOPLE, SHARES = np.array([100_000, 30_000, 10_000]), np.array([0.4, 0.6])
PATTERN = np.array([[0, 0.5, 0], [1, 0, 0.5], [0, 2, 0]])
MATRIX, AWAY = np.array([[1.5, 0.6], [0.4, 1.0]]), np.array([0.02, 0.3])
ISLANDS = {
    "groups.stage": {"names": ["child", "adult"], "shares": SHARES.tolist()},
    "parameters.commuting": {"groups": AWAY.tolist()},
    "mesh.size": 10,
    "time": {"end": 20, "every": 10, "tolerance": 1e-6},
}


def in_zones(series, title):
    groups = ("child", "adult")
    return np.array([[series[f"zone:{z}:{title}_{g}"][-1] for z in "ABC"] for g in groups])


@pytest.mark.slow
def test_groups_commute_each_by_its_own_share_and_mix_where_they_are():
    met = {"of": "I", "matrix": MATRIX.tolist(), "reciprocal": False}
    changes = ISLANDS | {"contacts.met": met, "contacts.force.of": "contact * met"}
    results = spatial.Simulation("islands", changes).run()
    people = np.outer(SHARES, PEOPLE)
    stays = np.array([away * PATTERN + np.diag(1 - away * PATTERN.sum(axis=1)) for away in AWAY])

    def change(_, state):
        healthy, ill = state.reshape(2, 2, 3)
        prevalence = np.einsum("gi,gij->gj", ill, stays) / np.einsum("gi,gij->gj", people, stays)
        new = healthy * np.einsum("gij,gj->gi", stays, [0.5, 0.3, 0.15] * (MATRIX @ prevalence))
        return np.append(-new, new - 0.2 * ill)

    ill = people * [1e-4, 0, 0]
    end = solve_ivp(change, (0, 20), np.append(people - ill, ill), rtol=1e-10, atol=1e-12).y[:6, -1]
    cases = people - ill - end.reshape(2, 3)
    assert in_zones(results.series, "cases") == pytest.approx(cases, rel=3e-4)
    zones = results.table("zones")
    assert zones["cases_adult"] == pytest.approx(cases[1], rel=3e-4)
    assert zones["people_child"] == pytest.approx(people[0])


def test_groups_migrate_each_at_its_own_rate():
    changes = ISLANDS | {"travel.ferries.kind": "migration", "contacts": {}, "model.flows": []}
    changes |= {"parameters.contact": None, "parameters.recovery": None, "time.end": 2}
    series = spatial.Simulation("islands", changes | {"time.every": 1}).run().series
    rates, start = PATTERN - np.diag(PATTERN.sum(axis=1)), PEOPLE - [10, 0, 0]
    exact = [
        share * start @ expm(2 * away * rates) for share, away in zip(SHARES, AWAY, strict=True)
    ]
    assert in_zones(series, "S") == pytest.approx(np.array(exact), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("way", [{"reach": "8 * care"}, {"total": "region"}])
def test_a_matrix_mixes_what_each_band_gathers_from_afar(way):
    contacts = {"contacts.ill": {"of": "I", **way}, "contacts.everyone": {"of": "N", **way}}
    run = simulation(contacts, {"contacts.met.of": "ill", "contacts.met.among": "everyone"})
    assert by_band(run.run().frame())[..., 0] == pytest.approx(solved(), rel=1e-4)


@pytest.mark.slow
def test_a_mesh_too_coarse_for_all_groups_gets_one_warning():
    run = simulation({"contacts.ill": {"of": "I", "reach": "care"}, "contacts.met.of": "ill"})
    (warning,) = run.trajectory.check_mesh()[1]
    assert warning.startswith("contacts.ill_0_1.reach: the mesh is too coarse")
    assert warning.endswith("the worst of 3 groups.")


@pytest.mark.slow
def test_compare_optimise_and_resume(tmp_path):
    changes = {"compare": {"field": "I", "variants": {"less": {"transmission": 0.5}}}}
    table = spatial.compare(AGES, tmp_path / "compare", overrides=changes).table("comparison")
    exact = [AREA * solved(transmission=value)[3].sum() for value in (0.8, 0.5)]
    assert table["cases"] == pytest.approx(exact, rel=1e-5)

    spatial.run(AGES, tmp_path / "run", overrides={"time.end": 1})
    results = spatial.run(AGES, tmp_path / "run", resume=True)
    assert by_band(results.frame())[..., 0] == pytest.approx(solved(), rel=1e-5)
    assert results.summary["groups"]["0_1"]["people"] == pytest.approx(600)

    control = {"budget": 1e5, "among": "zones", "care": {"parameter": "recovery", "max": 0.2}}
    changes = ISLANDS | {"parameters.recovery": {"groups": [0.2, 0.25]}, "control": control}
    changes |= {"time.tolerance": 1e-4, "output.figures": False}
    found = spatial.optimise("islands", tmp_path / "optimise", overrides=changes)
    assert found.summary["converged"]
    cases = found.table("comparison")["cases"]
    assert found.summary["cases"] == cases.min() < cases[:-1].min()


@pytest.mark.slow
def test_a_fit_to_counts_of_one_band_and_to_the_total_infected(tmp_path):
    times = np.arange(1, 9) / 4
    states = AREA * np.array([solved(span=(0, time), transmission=0.7) for time in times])
    counts = np.diff(states[:, 3, 1], prepend=0)
    data = {
        "children": {"of": "cases_2_5", "reported": 100, "ending": True, "overdispersion": 0.01},
        "ill": {"kind": "measurement", "of": "I", "deviation": 0.01},
    }
    for name, values in (("children", (100 * counts).round()), ("ill", states[:, 1].sum(axis=1))):
        rows = "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))
        (tmp_path / f"{name}.csv").write_text("time,value\n" + rows)
        data[name]["table"] = str(tmp_path / f"{name}.csv")
    changes = {"data": data, "priors.transmission": {"between": [0.4, 1.2]}, "fit.draws": 100}
    results = spatial.fit(AGES, tmp_path / "fit", overrides=changes)
    assert results.summary["estimates"]["transmission"]["mode"] == pytest.approx(0.7, rel=2e-3)


def bundled(name):
    return np.genfromtxt(locate_data(f"bundled:{name}", ""), delimiter=",", skip_header=2)[:, 1:]


@pytest.mark.slow
def test_malis_sixteen_bands_on_two_ranks_are_scipys_and_structureds(shell, tmp_path):
    assert len((EXAMPLES / "mali-ages.toml").read_text(encoding="utf-8").splitlines()) < 40
    even = ["seeds=[]", "initial={S=99, I=1}", "time.end=60", "time.step=0.125"]
    even += ['mesh={shape="rectangle", bounds=[[0, 100], [0, 100]], size=50}']
    settings = [word for one in [*even, "output.animation=false"] for word in ("--set", one)]
    shell(sys.executable, "-m", "spatial", "run", "mali-ages", "--out", "out", *settings, ranks=2)
    pyramid, matrix = bundled("mali-population")[:, 0], bundled("mali-contacts")
    shares = np.append(pyramid[:15], pyramid[15:].sum()) / pyramid.sum()
    ageing = np.append(np.full(15, 1 / 5 / 365.25), 0)

    def change(_, flat):
        people = flat.reshape(4, 16)
        sizes, (healthy, latent, ill, _) = people.sum(axis=0), people
        new = 0.02 * healthy * (matrix @ (ill / sizes) + ill @ matrix / sizes) / 2
        rates = np.array([-new, new - latent / 4, latent / 4 - ill / 6, ill / 6])
        return (rates + np.roll(ageing * people, 1, axis=1) - ageing * people).ravel()

    start = 1e4 * np.outer([99, 0, 1, 0], shares).ravel()
    exact = solve_ivp(change, (0, 60), start, rtol=1e-10, atol=1e-10).y[:, -1]
    summary = load_results(tmp_path / "out").summary
    found = [summary["totals"][f"{name}_{band}"] for name in "SEIR" for band in summary["groups"]]
    assert found == pytest.approx(exact, rel=1e-4)
    tables = tomllib.loads((EXAMPLES / "mali-ages.toml").read_text(encoding="utf-8"))
    same = {key: tables[key] for key in ("model", "groups", "contacts", "parameters")}
    same |= {"initial": {"S": 99e4, "I": 1e4}, "time": {"unit": "days", "end": 60}}
    changes = {"time.every": 10, "time.tolerance": 1e-6, "output.figures": False}
    changes |= {"parameters.range": None, "contacts.within_range": None}
    changes |= {"parameters.within_range": "infected_met"}
    without_space = structured.run(same, tmp_path / "structured", overrides=changes).series
    on_the_map = load_results(tmp_path / "out").series
    for name in summary["totals"].keys() | {"cases", "incidence"}:
        assert on_the_map[name] == pytest.approx(without_space[name], rel=1e-4), name
    assert (tmp_path / "out" / "groups.png").stat().st_size > 10_000

    changes = {"mesh": {"shape": "rectangle", "bounds": [[0, 30], [0, 30]], "size": 15}}
    changes |= {"initial.S": 100, "output.figures": False}
    analysed = spatial.analyse("mali-ages", tmp_path / "analysed", overrides=changes).summary
    both_ways = (shares[:, None] * matrix + (shares[:, None] * matrix).T) / 2 / shares
    leaving = np.diag(ageing) - np.diag(ageing[:-1], -1)
    stays = np.linalg.inv(np.eye(16) / 6 + leaving) @ np.linalg.inv(np.eye(16) + 4 * leaving)
    number = np.linalg.eigvals(0.02 * both_ways @ stays).real.max()
    assert analysed["R0"] == pytest.approx(number, rel=1e-8)


def test_compare_gives_a_warning_of_every_variant_once(tmp_path):
    changes = {"model.flows.0.rate": "transmission * I / N * S", "time.tolerance": 1e-3}
    changes |= {"compare": {"variants": {"less": {"transmission": 0.5}}}}
    with pytest.warns(UserWarning):
        found = spatial.compare(AGES, tmp_path / "compare", overrides=changes).summary["warnings"]
    isolated = [text for text in found if "do not infect each other" in text]
    assert [text.partition(":")[0] for text in isolated] == ["model.flows.0"]

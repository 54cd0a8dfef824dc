"""Zones keep their people and their parameters; seeds and towns keep to their own land."""

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal

import spatial
from epifield import InputError, load_results
from meshes._cells import cell_measures, set_people
from meshes._mesh import Town
from spatial._domain.domain import Domain
from spatial._domain.store import open_mesh, store_mesh
from spatial._parallel.ranks import Ranks
from tests.spatial.lattices import edges_along, lattice

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse for this front")

PEOPLE = {"City": 2.5e6, "Desert": 30.0, "Farms": 7e4}


@pytest.fixture
def on_mesh(monkeypatch, tmp_path):
    """Make every command use a mesh that is laid out by hand."""

    def use(mesh):
        path = tmp_path / f"mesh{len(list(tmp_path.glob('mesh*')))}.h5"
        store_mesh(mesh, path)
        monkeypatch.setattr(
            "spatial._simulation.simulation.obtain_mesh", lambda *_: open_mesh(path)
        )
        return open_mesh(path)

    return use


def three_zones():
    """A city of 6 km by 12, a desert of 14 and farms of 10, with people spread unevenly."""
    mesh = lattice(30, 12, 1)
    x = mesh.points[mesh.cells, 0].mean(axis=1)
    mesh.zones, mesh.cell_zone = list(PEOPLE), np.digitize(x, [6, 20]).astype(np.int32)
    weights = np.random.default_rng(0).uniform(0.5, 1, mesh.cells.shape)
    scale = list(PEOPLE.values()) / np.bincount(mesh.cell_zone, weights.sum(axis=1))
    set_people(mesh, weights * scale[mesh.cell_zone, None])
    mesh.towns = [Town("Edge", 6, 6, 1000, 3)]
    return mesh


@pytest.fixture
def city(small, on_mesh):
    on_mesh(three_zones())
    small["model"]["flows"][0]["rate"] = "transmission * S * I / N"
    small["initial"] = {"S": "population"}
    small["seeds"] = [{"town": "Edge", "people": 100}, {"x": 20, "y": 3, "radius": 2, "people": 5}]
    return small


@pytest.mark.parametrize(
    ("initial", "people"),
    [
        ("population", list(PEOPLE.values())),
        ("density", [72 * 5000, 0, 120 * 40]),
        (100, [7200, 16800, 12000]),
    ],
)
def test_each_zone_has_exactly_its_people(simulate, city, initial, people):
    density = {"value": 40, "zones": {"City": 5000, "Desert": 0}}
    city["parameters"] |= {"density": density} if initial == "density" else {}
    results = simulate(city, {"initial.S": initial})
    assert results.table("zones")["people"] == pytest.approx(people, rel=1e-11)
    at_start = [sum(results.series[f"zone:{zone}:{u}"][0] for u in "SIR") for zone in PEOPLE]
    assert at_start == pytest.approx(people, rel=1e-11)
    assert results.table("zones")["cases"].sum() == pytest.approx(results.summary["cases"])


def test_cells_have_their_own_people(on_mesh):
    domain = Domain(on_mesh(three_zones()), Ranks.world())
    people = domain.cells.zones @ (domain.cells.population * domain.cell_sizes)
    assert people == pytest.approx(list(PEOPLE.values()), rel=1e-11)


def test_a_resumed_run_gives_the_same_tables(simulate, city):
    city["time"]["step"] = 0.25
    unbroken, first = simulate(city), simulate(city, {"time.end": 2})
    spatial.run(city, first.folder, resume=True)
    for table in ("zones.csv", "towns.csv", "series.csv"):
        assert (first.folder / table).read_text() == (unbroken.folder / table).read_text()


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("k * S", 0.3 * 2.5e6 + 2 * 30 + 0.1 * 7e4),
        ("k * population", 0.3 * 2.5e6 + 2 * 30 + 0.1 * 7e4),
        ("k", 0.3 * 72 + 2 * 168 + 0.1 * 120),
        ("2 * max(k, 0) - 0 * S", 2 * (0.3 * 72 + 2 * 168 + 0.1 * 120)),
        ("by_people", 0.3 * 2.5e6),
    ],
)
def test_rates_go_by_people_and_sources_by_area(simulate, city, rate, total):
    city["model"]["flows"] = [{"to": "I", "rate": rate}]
    city["parameters"] = {"diffusion": 1, "k": {"value": 0.1, "zones": {"City": 0.3, "Desert": 2}}}
    if rate == "by_people":
        city["parameters"] = {
            "diffusion": 1,
            rate: {"value": 0, "zones": {"City": "0.3 * population"}},
        }
    city["seeds"], city["output"]["integrals"] = [], {"total": rate}
    series = simulate(city).series
    assert series["incidence"][0] == pytest.approx(total, rel=1e-11)
    assert series["total"][0] == pytest.approx(total, rel=1e-11)


def test_a_capacity_by_zone_is_a_density(simulate, city):
    city["model"]["flows"] = [{"to": "S", "rate": "5 * S * (1 - S / K)"}]
    city["parameters"] = {"diffusion": 1, "K": {"value": 10, "zones": {"City": 4e4}}}
    results = simulate(city, {"seeds": [], "time.end": 8})
    assert results.summary["totals"]["S"] == pytest.approx(72 * 4e4 + 288 * 10, rel=1e-6)


def test_a_thin_zone_holds_back_diffusion(simulate, small, on_mesh):
    """The steady flux through layers in series is the drop over Σ width / D."""
    mesh = lattice(10, 1, 0.25)
    x = mesh.points[mesh.cells, 0].mean(axis=1)
    mesh.zones, mesh.cell_zone = ["river"], np.where(abs(x - 5.125) < 0.125, 0, -1).astype(np.int32)
    mesh.boundaries |= {
        "left": edges_along(mesh, (0, 0), (0, 1)),
        "right": edges_along(mesh, (10, 0), (10, 1)),
    }
    on_mesh(mesh)
    small |= {
        "model": {"compartments": ["u"], "infected": []},
        "parameters": {"D": {"value": 1, "zones": {"river": 0.01}}},
        "diffusion": {"u": "D"},
        "initial": {},
        "boundaries": {"left": {"u": {"value": 1}}, "right": {"u": {"value": 0}}},
        "time": {"end": 300, "step": 2},
    }
    with pytest.warns(UserWarning, match="diffusion is slow in river"):
        results = simulate(small)
    beyond = results.frame()["u"][results.points[:, 0] == 6]
    assert beyond == pytest.approx(4 / (9.75 + 25), rel=1e-3)


@pytest.mark.parametrize(("width", "slow"), [(0.25, 0.001), (0.1, 0.0005)])
def test_a_river_thinner_than_the_mesh_delays_as_it_should(simulate, small, width, slow):
    """Against finite volumes along x, on a grid far finer than the river."""
    edges = np.linspace(0, 10, 1001)
    x = (edges[1:] + edges[:-1]) / 2
    resistance = 0.005 / np.where((x > 5.03) & (x < 5.03 + width), slow, 1)
    link = 1 / (resistance[1:] + resistance[:-1]) / 0.01
    rates, modes = eigh_tridiagonal(np.append(link, 0) + np.append(0, link), -link)
    final = modes @ (np.exp(-50 * rates) * (modes.T @ np.exp(-(x**2) / 4)))
    bank = [[5.03, 0], [5.03 + width, 0], [5.03 + width, 1], [5.03, 1]]
    small["mesh"] = {"shape": "rectangle", "bounds": [[0, 10], [0, 1]], "size": 0.5}
    small["mesh"]["zones"] = [{"name": "river", "points": bank}]
    small |= {
        "model": {"compartments": ["u"], "infected": []},
        "parameters": {"D": {"value": 1, "zones": {"river": slow}}},
        "diffusion": {"u": "D"},
        "initial": {"u": "exp(-x^2 / 4)"},
        "time": {"end": 50, "step": 0.5},
    }
    results = simulate(small)
    assert results.frame()["u"][results.points[:, 0] == 10] == pytest.approx(final[-1], rel=0.03)


@pytest.mark.parametrize("command", [spatial.run, spatial.analyse])
def test_a_zone_that_is_too_small_for_its_rate_is_named(city, on_mesh, tmp_path, command):
    mesh = three_zones()
    centres = mesh.points[mesh.cells].mean(axis=1)
    mesh.zones.append("Camp")
    mesh.cell_zone[(abs(centres - (25.5, 5.5)) < 0.5).all(axis=1)] = 3
    on_mesh(mesh)
    city["parameters"]["care"] = {"value": 0.15, "zones": {"camp": 0.6, "City": 0.3}}
    with pytest.warns(
        UserWarning, match=r"parameters.care: .* in Camp \(off by 5\d%\): .*mesh.size"
    ):
        command(city, tmp_path / "out")


@pytest.mark.parametrize("imports", [False, True])
def test_the_gradient_by_zone_is_that_of_differences(city, imports):
    from spatial._questions.optimise.allocation import Allocations

    city["parameters"]["care"] = {"value": 0.15, "zones": {"City": 0.3}}
    city["control"] = {
        "budget": 1e9,
        "among": "zones",
        "care": {"max": 0.5},
        "prevention": {"max": 0.5},
    }
    if imports:
        city["parameters"]["imports"] = {"value": 2, "zones": {"City": 1}}
        city["model"]["flows"].append({"to": "I", "rate": "imports"})
        city["control"]["prevention"]["parameter"] = ["transmission", "imports"]
    allocations = Allocations(spatial.Simulation(city))
    assert allocations.people == pytest.approx(list(PEOPLE.values()), rel=1e-11)
    amounts = np.linspace(0.1, 0.3, 6)
    cases = allocations.cases(allocations.start(amounts).advance(record=True))
    differences = [(cases(amounts + h)[0] - cases(amounts - h)[0]) / 2e-5 for h in 1e-5 * np.eye(6)]
    assert cases(amounts)[1] == pytest.approx(differences, rel=1e-5)


def two_banks(by_barrier):
    mesh = lattice(30, 12, 1)
    if by_barrier:
        mesh.barriers = {"fence": edges_along(mesh, (15, 0), (15, 12))}
    else:
        mesh.cells = mesh.cells[abs(mesh.points[mesh.cells, 0].mean(axis=1) - 15.5) > 0.5]
    x = mesh.points[mesh.cells, 0].mean(axis=1)
    mesh.zones, mesh.cell_zone = ["Main", "Beyond"], (x > 15).astype(np.int32)
    mesh.towns = [Town("Port", 14, 6, 1000, 5, suburbs=("Old Quay",))]
    mesh.report = {"notes": ["Towns: kept the 1 largest; 2 smaller are not listed as towns."]}
    return mesh


@pytest.mark.parametrize("by_barrier", [True, False], ids=["barrier", "water"])
def test_neither_town_nor_seed_reaches_across(on_mesh, by_barrier):
    from spatial._domain.seeding import bell_round
    from spatial._scenario.event_keys import Spot

    domain = Domain(on_mesh(two_banks(by_barrier)), Ranks.world())
    half_disc = 25 * np.pi / 2 + np.sqrt(24) + 25 * np.arcsin(0.2)
    for sites, sizes in ((domain.nodes, domain.mass), (domain.cells, domain.cell_sizes)):
        near, far = sites.zones @ (sites.towns.toarray()[0] * sizes)
        assert (near, far) == (pytest.approx(half_disc, rel=0.02), 0)
    for place in ({"town": "old quay"}, {"x": 14.9, "y": 1, "radius": 9}):
        bell, _ = bell_round(Spot(**place), "seeds.0", domain)
        near, far = domain.nodes.zones @ (bell * domain.mass)
        assert near > 0 and far == 0


def test_in_open_land_a_town_is_a_disc(on_mesh):
    mesh = lattice(30, 12, 1)
    mesh.towns = [Town("A", 7.3, 1.2, 10, 3.1)]
    domain = Domain(on_mesh(mesh), Ranks.world())
    assert domain.cell_sizes.sum() == pytest.approx(cell_measures(mesh).sum())
    for sites in (domain.nodes, domain.cells):
        fade = np.clip((1.2 - np.hypot(*(sites.points - (7.3, 1.2)).T) / 3.1) / 0.4, 0, 1)
        assert sites.towns.toarray()[0] == pytest.approx(fade**2 * (3 - 2 * fade), abs=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters.care.towns.Old Quay": 1}, "Old Quay was merged into Port"),
        (
            {"seeds": [{"town": "Hamlet", "people": 1}]},
            "no town 'Hamlet'.*Raise mesh.towns.largest",
        ),
    ],
)
def test_the_message_says_where_a_town_went(simulate, small, on_mesh, change, message):
    on_mesh(two_banks(False))
    with pytest.raises(InputError, match=message):
        simulate(small, change)


@pytest.mark.slow
def test_places_and_rasters_agree_across_ranks(shell, simulate, small, toml, tmp_path):
    import rasterio

    grid = {"width": 97, "height": 41, "count": 1, "dtype": "float64"}
    transform = rasterio.Affine(0.31, 0, 0, 0, -0.3, 12.1)
    with rasterio.open(tmp_path / "r.tif", "w", transform=transform, **grid) as raster:
        raster.write(np.random.default_rng(0).uniform(1, 2, (41, 97)), 1)
    small["mesh"] |= {
        "zones": [
            {"name": "A", "points": [[0, 0], [14, 0], [11, 12], [0, 12]]},
            {"name": "B", "points": [[20, 5], [22, 5], [22, 7], [20, 7]]},
        ],
        "towns": [{"name": "T", "x": 13, "y": 6, "radius": 4, "population": 900}],
    }
    small["parameters"] |= {
        "r": {"raster": str(tmp_path / "r.tif")},
        "density": {"value": "r", "zones": {"A": "population / 2"}},
        "care": {"value": 0.1, "zones": {"A": "0.2 * r", "B": 0.9}, "towns": {"T": 0.3}},
        "transmission": "0.1 + exp(-(x - 4.3)^2 * 30)",
        "diffusion": {"value": "r + population", "towns": {"T": 9}},
    }
    small["initial"], small["seeds"] = {"S": "density"}, [{"town": "T", "people": 2}]
    shell("python", "-m", "spatial", "run", toml(small), "--out", "three", ranks=3)
    with pytest.warns(UserWarning, match="mesh"):
        alone, shared = simulate(small), load_results(tmp_path / "three")
    assert shared.summary["warnings"] == alone.summary["warnings"]
    for name, column in alone.series.items():
        assert shared.series[name] == pytest.approx(column, rel=1e-9)

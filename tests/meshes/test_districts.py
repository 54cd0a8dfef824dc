"""Districts, and each zone's people, against polygons cut and summed here."""

import json

import numpy as np
import pytest
import shapely
from scipy.stats import norm

import meshes
from epifield import InputError
from meshes._build import build_mesh
from meshes._cells import corner_people
from meshes._countries import load_country
from meshes._population import grid
from meshes._projection import to_plane
from meshes._spec import MeshSpec

SQUARE = {"shape": "rectangle", "bounds": [[0, 100], [0, 100]]}
LAND = shapely.box(0, 0, 100, 100)
CITY = shapely.Point(41, 57).buffer(4)
WEST, EAST = shapely.box(0, 0, 37.3, 100), shapely.box(37.3, 0, 100, 100)
EXACT = {"rel": 1e-11, "abs": 1e-9}


def build(**keys):
    return build_mesh(MeshSpec.model_validate(keys))


def people(mesh):
    by_cell = corner_people(mesh).sum(axis=1)
    return {name: by_cell[mesh.cell_zone == zone].sum() for zone, name in enumerate(mesh.zones)}


def centre_of_people(mesh, zone):
    here = mesh.cell_zone == mesh.zones.index(zone)
    weights = corner_people(mesh)[here].ravel()
    return weights @ mesh.points[mesh.cells[here].ravel()] / weights.sum()


def mosaic(count, seed):
    seeds = shapely.multipoints(np.random.default_rng(seed).uniform(0, 100, (count, 2)))
    tiles = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=LAND))
    return list(shapely.intersection(tiles, LAND))


@pytest.fixture
def tiles(geojson):
    """Zones of random shapes, and a city that lies on top of them."""
    shapes = mosaic(9, seed=1)
    names = [f"Z{number}" for number in range(9)] + ["City"]
    land = dict(zip(names, [*shapely.difference(shapes, CITY), CITY], strict=True))
    return geojson("zones", [*shapes, CITY], name=names), land


def test_a_city_and_a_desert_keep_their_own_people(geojson, noted):
    path = geojson("d", [CITY, LAND - CITY], NAME=["City", "Desert"], POP_2020=[2_500_000, 900])
    mesh = build(districts=path, crs="plane", size=6)
    assert people(mesh) == pytest.approx({"City": 2_500_000, "Desert": 900}, **EXACT)
    assert mesh.report["by_zone"]["City"]["population"] == pytest.approx(2_500_000, **EXACT)
    assert mesh.report["by_zone"]["Desert"]["area_km2"] == pytest.approx(9950, rel=0.01)
    assert noted(mesh, "people from 'POP_2020'")
    scaled = build(districts=path, crs="plane", size=6, population=2 * 2_500_900)
    assert people(scaled) == pytest.approx({"City": 5e6, "Desert": 1800}, **EXACT)


def test_a_census_by_other_polygons(tiles, geojson):
    tracts, counts = mosaic(30, seed=2), np.random.default_rng(3).integers(0, 1e6, 30)
    source = {"file": geojson("tracts", tracts, n=counts.tolist()), "attribute": "n"}
    mesh = build(**SQUARE, size=7, zones=tiles[0], population=source)
    density = counts / shapely.area(tracts)
    exact = {
        n: density @ shapely.area(shapely.intersection(tracts, z)) for n, z in tiles[1].items()
    }
    assert people(mesh) == pytest.approx(exact, **EXACT)


@pytest.mark.parametrize("blocks", [400_000, 100])
def test_a_raster_by_zone(blocks, tiles, geotiff, monkeypatch):
    monkeypatch.setattr(grid, "_MAX_BLOCKS", blocks)
    monkeypatch.setattr(grid, "_PIXELS_AT_ONCE", 300)
    pixels = np.random.default_rng(4).lognormal(0, 3, (40, 40))
    row, column = np.indices(pixels.shape).reshape(2, -1)
    boxes = shapely.box(3 * column - 7, 105 - 3 * row, 3 * column - 4, 108 - 3 * row)
    source = {"file": geotiff(pixels, -7, 108, 3), "values": "counts"}
    mesh = build(**SQUARE, size=7, zones=tiles[0], population=source)
    exact = {
        name: pixels.ravel() @ shapely.area(shapely.intersection(boxes, zone)) / 9
        for name, zone in tiles[1].items()
    }
    assert people(mesh) == pytest.approx(exact, **EXACT)


@pytest.mark.parametrize("radius", [0.5, 9])
def test_a_total_with_towns_by_zone(radius, geojson):
    zones = geojson("zones", [WEST], name=["West"])
    town = {"name": "A", "x": 37.5, "y": 50, "population": 1e5, "radius": radius}
    mesh = build(**SQUARE, size=7, zones=zones, towns=[town], population=3e5)
    west = 2e5 * 0.373 + 1e5 * norm.cdf(37.3, 37.5, radius / 2)
    assert people(mesh) == pytest.approx({"West": west}, **EXACT)
    assert mesh.report["population"] == pytest.approx(3e5, **EXACT)


def test_people_in_a_sliver_between_zones_are_kept(geojson, noted):
    zones = geojson("zones", [WEST, shapely.box(37.31, 0, 100, 100)], name=["West", "East"])
    mesh = build(**SQUARE, size=7, zones=zones, population=1e4)
    assert mesh.report["population"] == pytest.approx(1e4, **EXACT)
    assert people(mesh) == pytest.approx({"West": 3730, "East": 6270}, abs=1.01)


def test_bundled_zones_hold_the_same_people_on_every_mesh():
    coarse, fine = (people(meshes.build(country="Mali", size=size)) for size in (90, 50))
    for zones, total in load_country("Mali").zone_totals:
        assert sum(coarse[zone] for zone in zones) == pytest.approx(total, **EXACT)
    assert coarse == pytest.approx(fine, rel=1e-9)


def test_people_follow_a_raster_within_districts(geojson, geotiff, noted):
    pixels = np.zeros((10, 10))
    pixels[1, 7] = 5
    raster = geotiff(pixels, 0, 100, 10)
    path = geojson("d", [WEST, EAST], name=["West", "East"], pop=[10, 700])
    for source in ({"follow": raster}, {"file": raster, "values": "counts"}):
        mesh = build(districts=path, crs="plane", size=4, population=source)
        assert people(mesh) == pytest.approx({"West": 10, "East": 700}, **EXACT)
        assert centre_of_people(mesh, "East") == pytest.approx([75, 85], abs=0.5)
        assert centre_of_people(mesh, "West") == pytest.approx([18.65, 50], abs=1)
        assert noted(mesh, "nobody", "filled evenly: West")
    with pytest.raises(ValueError, match=r"population\.follow"):
        build(districts=path, population=raster)
    with pytest.raises(InputError, match="'follow' needs 'districts'"):
        build(**SQUARE, population={"follow": raster})


def test_a_followed_raster_divides_a_tract_between_zones(geojson, geotiff):
    raster = geotiff(np.array([[1.0, 3.0]]), 0, 100, 50)
    source = {"file": geojson("tract", [LAND], n=[400]), "attribute": "n", "follow": raster}
    mesh = build(**SQUARE, size=9, zones=geojson("z", [WEST], name=["West"]), population=source)
    assert people(mesh) == pytest.approx({"West": 100 * 37.3 / 50}, **EXACT)


def test_people_follow_the_settlements_of_several_countries(geojson, noted):
    boxes = [shapely.box(-9.5, 12, -7.5, 13.5), shapely.box(-9.5, 10, -7.5, 12)]
    path = geojson("d", boxes, name=["North", "South"], pop=[6e6, 2e6])
    mesh = build(districts=path, size=8, population={"follow": "settlements"})
    assert people(mesh) == pytest.approx({"North": 6e6, "South": 2e6}, **EXACT)
    bamako = to_plane(mesh.crs, -7.975, 12.609)
    assert mesh.points[mesh.population.argmax()] == pytest.approx(bamako, abs=10)
    assert mesh.population.min() > 0
    assert noted(mesh, "Mali", "Guinea")


def test_districts_on_a_ready_mesh(geojson, tmp_path, noted):
    meshes.write(meshes.build(**SQUARE, size=50), tmp_path / "m.msh")
    specks = [shapely.box(10 + n / 10, 3, 10.05 + n / 10, 3.05) for n in range(2)]
    rest = shapely.box(-1, -1, 101, 101) - shapely.union_all(specks)
    path = geojson("d", [*specks, rest], name=["First", "Second", "Rest"], pop=[1, 20, 300])
    mesh = build(file=tmp_path / "m.msh", districts=path)
    assert people(mesh) == pytest.approx({"First": 21, "Rest": 300}, **EXACT)
    assert noted(mesh, "Second (to First)")


def test_the_attribute_of_people_is_found_or_asked_for(geojson, noted):
    keys = {"crs": "plane", "size": 20}
    path = geojson("d", [LAND], name=["A"], pop2010=[5], pop2020=[7], pop_density=[1])
    with pytest.raises(InputError, match=r"pop2010, pop2020\. .*districts.population"):
        build(districts=path, **keys)
    chosen = build(districts={"file": path, "population": "POP2020"}, **keys)
    assert chosen.report["population"] == pytest.approx(7)
    mesh = build(districts=geojson("d", [LAND], name=["A"], souls=[5]), **keys)
    assert mesh.population is None
    assert noted(mesh, "found no population", "souls")


@pytest.mark.parametrize(
    "shapes",
    [[LAND, WEST, EAST], [LAND, CITY], [LAND, LAND], [shapely.box(0, 0, 60, 100), EAST]],
)
def test_nobody_is_counted_twice(shapes, geojson):
    path = geojson("d", shapes, name=list("ABC"), pop=[100, 60, 40])
    with pytest.raises(InputError, match=r"counted twice: .* lies in"):
        build(districts=path, crs="plane", size=20)


def test_a_city_drawn_without_its_hole_is_an_enclave(geojson, noted):
    shapes = [
        *(shapely.box(x, 0, x + 20, 30) for x in range(0, 100, 20)),
        shapely.box(5, 5, 12, 12),
    ]
    counts = dict(zip("ABCDEF", [10, 20, 30, 40, 50, 900], strict=True))
    path = geojson("d", shapes, name=list(counts), pop=list(counts.values()))
    mesh = build(districts=path, crs="plane", size=8)
    assert people(mesh) == pytest.approx(counts, **EXACT)
    assert noted(mesh, "100.0% of F lies in A", "enclaves")


def test_copies_and_split_districts_count_once_and_slivers_keep_all(geojson, noted):
    island, wide = shapely.box(110, 0, 130, 30), shapely.box(0, 0, 39, 100)
    names, counts = ["West", "East", "East", "West"], [10, 700, 700, 10]
    path = geojson("d", [wide, EAST, island, wide], fid=[1, 2, 3, 4], name=names, pop=counts)
    mesh = build(districts=path, crs="plane", size=8)
    assert people(mesh) == pytest.approx({"West": 10, "East": 700}, **EXACT)
    assert noted(mesh, "repeats: West")
    assert noted(mesh, "East", "counted once")
    assert noted(mesh, "4.4% of West lies in East")


def test_a_density_counts_once_where_polygons_overlap(geojson):
    source = {"file": geojson("d", [LAND, WEST], d=[1, 5]), "attribute": "d", "values": "density"}
    mesh = build(**SQUARE, size=20, population=source)
    assert mesh.report["population"] == pytest.approx(5 * 3730 + 6270, **EXACT)


def test_namesakes_stay_apart_unless_they_are_grouped(geojson, noted):
    strips = [shapely.box(x, 0, x + 25, 100) for x in (0, 25, 50, 75)]
    attributes = {
        "GID_2": ["1.11", "1.2", "11.1", "11.2"],
        "NAME_1": ["West", "West", "East", "East"],
        "NAME_2": ["Central", "Lake", "Hill", "Central"],
    }
    path = geojson("d", strips, **attributes, pop=[1, 2, 4, 8])

    def by(name):
        return build(districts={"file": path, "name": name}, crs="plane", size=9)

    apart = {"Central (West)": 1, "Lake": 2, "Hill": 4, "Central (East)": 8}
    assert people(by(None)) == pytest.approx(apart, **EXACT)
    assert people(by("NAME_1")) == pytest.approx({"West": 3, "East": 12}, **EXACT)
    assert noted(by("NAME_1"), "joined", "West (2 polygons)")
    assert len(by("GID_2").zones) == 4


@pytest.mark.regions
@pytest.mark.parametrize(
    ("outbreak", "keys"),
    [
        ("cholera_haiti", {}),
        ("covid_lombardy", {}),
        ("rabies_connecticut", {}),
        ("ebola_west_africa", {}),
        ("ebola_west_africa", {"roads": "roads.geojson"}),
        ("ebola_west_africa", {"roads": "roads.geojson", "population": {"follow": "settlements"}}),
        (
            "ebola_west_africa",
            {"population": {"follow": "../../regions/population/afripop2020.tif"}},
        ),
        ("cholera_haiti", {"country": "Haiti"}),
    ],
)
def test_real_districts_hold_their_people(outbreak, keys, regions, monkeypatch):
    folder = regions.parent / "outbreaks" / outbreak
    if not folder.is_dir():
        pytest.skip(f"needs {folder}")
    monkeypatch.chdir(folder)
    features = json.loads((folder / "districts.geojson").read_bytes())["features"]
    exact = {f["properties"]["name"]: f["properties"]["population"] for f in features}
    assert people(build(districts="districts.geojson", **keys)) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    "shape", [shapely.Point(5, 5), shapely.Polygon([(1, 1), (2, 2), (3, 3)]), None]
)
def test_a_district_without_area_is_named(shape, geojson, noted):
    path = geojson("d", [WEST, shape, EAST], NAME_2=["West", "Dot", "East"], pop=[5, 70, 9])
    mesh = build(districts=path, crs="plane", size=30)
    assert people(mesh) == pytest.approx({"West": 5, "East": 9}, **EXACT)
    assert noted(mesh, "without any", "Dot") and not noted(mesh, "outside")

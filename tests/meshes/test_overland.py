"""Barriers, and that nothing which belongs to a town reaches across one, or across water."""

import numpy as np
import pytest
import shapely

import meshes
from epifield import InputError
from meshes._barriers import cut_open
from meshes._cells import corner_people, set_people
from meshes._gis.frame import Frame
from meshes._layers import choose_barriers, choose_towns
from meshes._mesh import Mesh, Town
from meshes._overland import Overland
from meshes._population.choose import from_towns
from meshes._population.territories import Territories
from meshes._spec import MeshSpec
from meshes._towns import onto_cells

SQUARE = {"shape": "rectangle", "bounds": [[0, 20], [0, 20]]}
FRAME = Frame(None, shapely.MultiPolygon([shapely.box(0, 0, 20, 20)]))


def fenced(length):
    """A square of 20 km, with a fence up the line x = 10 from its southern side."""
    number = np.arange(21 * 21).reshape(21, 21)
    a, b, c, d = (
        n.ravel() for n in (number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:])
    )
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    fence = np.column_stack([number[10, :length], number[10, 1 : length + 1]])
    return Mesh(np.indices((21, 21)).reshape(2, -1).T * 1.0, cells, barriers={"fence": fence})


@pytest.mark.parametrize(("length", "new_nodes"), [(20, 21), (12, 12)])
def test_cutting_open_doubles_the_nodes_of_a_barrier_and_keeps_people(length, new_nodes):
    mesh = fenced(length)
    people = np.random.default_rng(0).uniform(size=mesh.cells.shape)
    set_people(mesh, people)
    cut = cut_open(mesh)
    assert len(cut.mesh.points) == len(mesh.points) + new_nodes
    assert np.array_equal(cut.origin[cut.mesh.cells], mesh.cells)
    assert np.array_equal(cut.origin[cut.banks["fence"][:, 1]], mesh.barriers["fence"])
    assert corner_people(cut.mesh) == pytest.approx(people)


def test_the_way_leads_round_the_end_of_a_barrier():
    cut, centre, end = cut_open(fenced(12)).mesh, np.array([8.3, 9.1]), np.array([10, 12])
    nodes, distance = Overland(cut.points, cut.cells).distances(centre, 50)
    points = cut.points[nodes]
    behind = (points[:, 0] > 10) & (points[:, 1] < 12)
    exact = np.hypot(*(end - centre)) + np.hypot(*(points[behind] - end).T)
    assert behind.sum() == 120
    assert (distance[behind] >= exact - 1e-9).all()
    assert distance[behind] == pytest.approx(exact, rel=0.1)
    west = points[:, 0] < 10
    assert distance[west] == pytest.approx(np.hypot(*(points[west] - centre).T))


def test_a_point_finds_its_large_cell_beside_many_small_ones():
    fine = fenced(1)
    large = np.array([[20.1, -500], [900, 0], [20.1, 500]])
    cells = np.vstack([fine.cells, len(fine.points) + np.arange(3)])
    overland = Overland(np.vstack([fine.points, large]), cells)
    assert overland.home_cell(np.array([20.2, 10])) == len(fine.cells)


def test_a_towns_people_stay_on_their_side_of_a_barrier():
    mesh = fenced(20)
    mesh.towns = [Town("A", 9.5, 10, 1000, 6)]
    from_towns(mesh, None, [], Territories(mesh, FRAME.outline, None, []))
    east = mesh.points[mesh.cells, 0].mean(axis=1) > 10
    assert corner_people(mesh)[east].sum() == 0
    assert corner_people(mesh).sum() == pytest.approx(1000, rel=1e-12)


@pytest.mark.parametrize("causeway", [shapely.Polygon(), shapely.box(0, 0, 100, 5)])
def test_a_town_neither_reaches_nor_merges_across_water(causeway, geojson, tmp_path):
    shores = [shapely.box(0, 0, 50, 100), shapely.box(53, 0, 100, 100)]
    (tmp_path / "t.csv").write_text("name,x,y,pop\nPort,49,80,1e5\nDocks,47,80,9\nOver,54,80,0\n")
    mesh = meshes.build(
        boundary=geojson("land", [*shores, causeway][: 3 - causeway.is_empty]),
        zones=geojson("zones", shores, name=["Near", "Far"]),
        crs="plane",
        towns=tmp_path / "t.csv",
        town_radius=10,
        size=8,
    )
    assert {town.name: town.suburbs for town in mesh.towns} == {"Port": ("Docks",), "Over": ()}
    assert mesh.report["by_zone"]["Far"]["population"] == 0
    assert mesh.report["population"] == pytest.approx(100_009, rel=1e-12)


def test_no_suburb_is_merged_across_a_barrier(tmp_path):
    (tmp_path / "t.csv").write_text("name,x,y,pop\nCity,9,9,1e5\nWest,8,9,5\nEast,11,9,7\n")
    keys = {"towns": tmp_path / "t.csv", "town_radius": 5, "barriers": [[[10, 0], [10, 20]]]}
    towns = choose_towns(MeshSpec.model_validate(SQUARE | keys), None, FRAME, [])
    assert {town.name: town.population for town in towns} == {"City": 100_005, "East": 7}


def test_a_town_off_an_islet_is_moved_onto_it_and_never_far(tmp_path):
    islet = shapely.box(60, 10, 60.01, 10.01)
    frame = Frame(None, shapely.MultiPolygon([shapely.box(0, 0, 20, 20), islet]))
    (tmp_path / "t.csv").write_text("name,x,y,pop\nIslet,60.1,10,70\n")
    spec = MeshSpec.model_validate(SQUARE | {"towns": tmp_path / "t.csv"})
    mesh, notes = fenced(1), []
    mesh.towns = choose_towns(spec, None, frame, notes)
    assert islet.contains(shapely.Point(mesh.towns[0].x, mesh.towns[0].y))
    onto_cells(mesh, frame.outline, notes)
    assert mesh.towns == []
    assert "dropped 1" in notes[-1] and "Islet (70 people)" in notes[-1]


def barriers(source):
    return choose_barriers(MeshSpec.model_validate(SQUARE | {"barriers": source}), FRAME, [])


def test_barriers_are_merged_by_class_and_polygons_give_their_outlines(geojson):
    lines = [[(-5, 3), (9, 3)], [(30, 4), (9, 3)], [(9, 3), (-5, 3)], [(50, 50), (60, 60)]]
    shapes = [*map(shapely.LineString, lines), shapely.box(2, 8, 6, 12)]
    path = geojson("b", shapes, kind=["river", "River", "river", "river", "fence"])
    river, fence = barriers({"file": path, "class": "kind"})
    assert (river.barrier_class, fence.barrier_class) == ("river", "fence")
    assert river.line.equals(shapely.LineString([(-5, 3), (9, 3), (30, 4)]))
    assert fence.line.equals(shapes[-1].exterior)
    assert len(barriers(geojson("park", shapes[-1:]))) == 1
    with pytest.raises(InputError, match="no barrier meets the region"):
        barriers([lines[-1]])

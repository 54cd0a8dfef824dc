"""Live models, scripts and other programs' files."""

import threading
from itertools import chain, pairwise
from pathlib import Path

import gmsh
import numpy as np
import pytest
from pyproj import Geod
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

import meshes
from epifield import InputError
from meshes._command import main
from meshes._msh import write_msh
from meshes._projection import to_plane

occ = gmsh.model.occ
SCRIPT = 'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 5; Rectangle(1) = {0, 0, 0, 30, 20};\n'


@pytest.fixture(autouse=True)
def session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield
    gmsh.finalize()


def generate(size, dimension=2):
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(dimension)


def draw(curves, embed=True):
    """A 100 km × 40 km rectangle with named polylines."""
    land, tags = occ.addRectangle(0, 0, 0, 100, 40), {}
    places = {place: occ.addPoint(*place, 0) for place in dict.fromkeys(chain(*curves.values()))}
    for name, line in curves.items():
        tags[name] = [occ.addLine(places[a], places[b]) for a, b in pairwise(line)]
    occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [land], name="land")
    for name, lines in tags.items():
        gmsh.model.addPhysicalGroup(1, lines, name=name)
        if embed:
            gmsh.model.mesh.embed(1, lines, 2, land)
    generate(8)


def resistance(mesh, start, end, along):
    """Between two nodes, by linear elements, with a diffusion of 1 off the roads."""
    inverse = np.linalg.inv(np.insert(mesh.points[mesh.cells], 0, 1, axis=2))
    slopes, areas = inverse[:, 1:], 0.5 / np.abs(np.linalg.det(inverse))
    road = np.append([along[name] for name in mesh.road_classes], 1)[mesh.cell_road_class]
    tensor = np.eye(2) + (road - 1)[:, None, None] * mesh.road_tensor[:, [[0, 1], [1, 2]]]
    local = np.einsum("c,cai,cab,cbj->cij", areas, slopes, tensor, slopes)
    rows, columns = np.repeat(mesh.cells, 3, axis=1), np.tile(mesh.cells, 3)
    matrix = coo_array((local.ravel(), (rows.ravel(), columns.ravel()))).tocsr()
    source, sink = (np.linalg.norm(mesh.points - p, axis=1).argmin() for p in (start, end))
    free = np.flatnonzero(np.arange(len(mesh.points)) != sink)
    return spsolve(matrix[free][:, free], (free == source) * 1.0)[free == source][0]


def test_a_live_model_gives_what_its_file_gives_and_is_left_alone():
    draw({"Roads": [(5, 20), (95, 20)], "barriers": [(50, 25), (50, 35)]})
    gmsh.write("before.msh")
    keys = {"population": 500, "towns": [{"name": "A", "x": 9, "y": 9, "population": 50}]}
    built = [meshes.build(gmsh.model, **keys), meshes.build(file=gmsh.model, **keys)]
    thread = threading.Thread(target=lambda: built.append(meshes.build(model=gmsh.model, **keys)))
    thread.start()
    thread.join()
    saved = meshes.build(file="before.msh", **keys)
    assert len(built) == 3
    for mesh in built:
        np.testing.assert_array_equal(mesh.cells, saved.cells)
        np.testing.assert_allclose(mesh.road_tensor, saved.road_tensor, atol=1e-12)
        assert (mesh.zones, mesh.road_classes) == (["land"], ["road"])
        assert mesh.report["population"] == pytest.approx(500)
        assert np.abs(
            np.diff(mesh.points[mesh.barriers["barrier"]], axis=1)
        ).sum() == pytest.approx(10)
    meshes.write(built[0], "ours.msh")
    gmsh.write("after.msh")
    assert Path("before.msh").read_bytes() == Path("after.msh").read_bytes()


def test_what_is_not_a_meshed_model_is_explained():
    occ.addRectangle(0, 0, 0, 1, 1)
    for _ in range(2):
        with pytest.raises(InputError, match=r"synchronize.*mesh\.generate\(2\)"):
            meshes.build(gmsh.model)
        occ.synchronize()
    with pytest.raises(InputError, match="goes in 'file'"):
        meshes.build("a.msh")
    with pytest.raises(InputError, match="physical curve named 'barriers'"):
        meshes.build(gmsh.model, barriers=[[[0, 0], [1, 1]]])


def test_roads_have_their_exact_resistance_however_they_are_refined():
    draw({"roads:trunk": [(10, 5), (40, 35), (60, 35)], "ROAD: track": [(60, 35), (90, 10)]})
    along = {"trunk": 1e10, "track": 3e9}
    exact = (np.hypot(30, 30) + 20) / (4 * 1e10) + np.hypot(30, 25) / (0.5 * 3e9)
    mesh = meshes.build(gmsh.model, road_width={"trunk": 4, "default": 0.5})
    write_msh(mesh, "ours.msh")
    gmsh.open("ours.msh")
    gmsh.model.mesh.refine()
    gmsh.write("fine.msh")
    for one in (mesh, meshes.build(file="ours.msh", refine=4), meshes.read("fine.msh")):
        assert resistance(one, (10, 5), (90, 10), along) == pytest.approx(exact, rel=1e-6, abs=0)
    wide = meshes.build(file="ours.msh", road_width={"trunk": 8, "track": 1})
    np.testing.assert_allclose(wide.road_tensor, 2 * mesh.road_tensor)


def test_a_road_across_the_cells_is_refused():
    draw({"roads": [(5, 20), (95, 20)]}, embed=False)
    with pytest.raises(InputError, match=r"'roads' that runs across cells near \([\d.]+, 20\)"):
        meshes.build(gmsh.model)


@pytest.mark.parametrize(
    ("crs", "unit", "corner", "side"),
    [
        ("EPSG:4326", None, (-9, 12), 1),
        ("EPSG:4326", None, (179.5, -17), 1),
        ("EPSG:32629", None, (4e5, 1.3e6), 1e5),
        ("EPSG:32629", "km", (400, 1300), 100),
    ],
)
def test_a_mesh_on_a_map_gets_its_true_area(crs, unit, corner, side):
    occ.addRectangle(*corner, 0, side, side)
    generate(side / 10)
    x, y = corner
    if side == 1:
        ring = [x, x + 1, x + 1, x], [y, y, y + 1, y + 1]
        area, place = Geod(ellps="WGS84").polygon_area_perimeter(*ring)[0] / 1e6, (x + 0.2, y + 0.3)
    else:
        area, place = 1e4 / 0.9996**2, (-9.5, 12.2)
    towns = [{"name": "A", "longitude": place[0], "latitude": place[1], "population": 10}]
    mesh = meshes.build(gmsh.model, crs=crs, unit=unit, towns=towns)
    assert mesh.report["area_km2"] == pytest.approx(area, rel=2e-4)
    assert (mesh.towns[0].x, mesh.towns[0].y) == pytest.approx(to_plane(mesh.crs, *place))


def test_metres_are_not_taken_for_degrees():
    occ.addRectangle(4e5, 1.3e6, 0, 1e4, 1e4)
    generate(5e3)
    with pytest.raises(InputError, match="cannot be longitude and latitude"):
        meshes.build(gmsh.model, crs="EPSG:4326")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ((30, 10, 0, 20, 20), "overlap"),
        ((0, 0, 0, 100, 40), "overlap"),
        ((99.9, -7, 0, 20, 60), "overlap"),
        ((100, 3, 0, 20, 20), r"touch near \(100, .*not fused"),
    ],
)
def test_surfaces_that_do_not_fit_together_are_refused(other, message):
    occ.addRectangle(0, 0, 0, 100, 40)
    occ.addRectangle(*other)
    generate(8)
    with pytest.raises(InputError, match=message):
        meshes.build(gmsh.model)
    occ.removeAllDuplicates()
    generate(8)
    assert not any("pieces" in note for note in meshes.build(gmsh.model).report["notes"])


def test_overlapping_volumes_are_refused():
    occ.addBox(0, 0, 0, 2, 2, 2)
    occ.addBox(1, 1, 1, 2, 2, 2)
    generate(1, 3)
    with pytest.raises(InputError, match="volumes that overlap"):
        meshes.build(gmsh.model)


def test_surfaces_whose_nodes_coincide_are_joined(noted):
    occ.addRectangle(0, 0, 0, 50, 40)
    occ.addRectangle(50, 0, 0, 50, 40)
    generate(8)
    mesh = meshes.build(gmsh.model)
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.boundaries["border"]], axis=1), axis=2)
    assert lengths.sum() == pytest.approx(280)
    assert noted(mesh, "Joined surfaces", "(50, ")


def test_only_the_command_line_runs_a_script(tmp_path):
    script = SCRIPT + f'Printf("ran") > "{tmp_path / "mark"}";\n'
    for name in ("land.geo", "script.msh", "plain.msh.opt"):
        (tmp_path / name).write_text(script)
    occ.addRectangle(0, 0, 0, 1, 1)
    generate(1)
    gmsh.write("plain.msh")
    with pytest.raises(InputError, match=r"python -m meshes --file \S*land\.geo"):
        meshes.build(file="land.geo")
    with pytest.raises(InputError, match="not a gmsh mesh"):
        main(["--geo", "script.msh"])
    main(["--file", "plain.msh", "--out", "plain.msh", "--overwrite"])
    assert not (tmp_path / "mark").exists()
    main(["--geo", "land.geo", "--population", "60"])
    assert (tmp_path / "mark").exists()
    assert meshes.read("region.msh").population == pytest.approx(0.1)


def test_a_fault_in_a_script_is_named(tmp_path):
    (tmp_path / "bad.geo").write_text(SCRIPT + "Disk(2) = {;\n")
    with pytest.raises(InputError, match=r"bad\.geo.*line 2"):
        main(["--file", "bad.geo"])

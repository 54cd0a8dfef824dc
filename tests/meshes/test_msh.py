import json
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import meshio
import numpy as np
import pytest

import meshes
from epifield._errors import InputError
from meshes._cells import corner_people, set_people
from meshes._msh import read_msh, write_msh

REAL = Path(__file__).parents[3] / "shared" / "regions" / "msh"
ZONES = ['Ségou "centre" & <co>', "N'Djamena\\ 100%\n$EndEpifield", "é" * 200, "é" * 201]
SQUARE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 5 "côte"
2 1 "all"
2 2 "north"
$EndPhysicalNames
$Nodes
5
10 0 0 7
20 2 0 7
30 2 1 7
40 0 1 7
50 9 9 0
$EndNodes
$Elements
5
1 1 2 5 1 10 20
2 1 2 6 1 20 30
3 2 2 1 1 10 30 20
4 2 2 1 1 10 30 40
5 2 2 2 1 10 30 40
$EndElements
"""


@pytest.fixture(scope="module")
def mesh():
    mesh = meshes.build(
        shape="rectangle",
        bounds=[[0, 100], [0, 60]],
        roads=[
            {"points": [[10, 30], [50, 30], [90, 30]], "class": 'trunk "A"'},
            {"points": [[50, 30], [50, 60]], "class": "track"},
        ],
        road_width={"default": 10, "track": 6},
        size=10,
        fine_size=5,
    )
    mesh.towns = [meshes.Town("=Gaô", 20, 30, 1e4, 3, ("Suburb",))]
    mesh.barriers = {"river": mesh.road_edges[:3]}
    mesh.zones = ZONES
    mesh.cell_zone = (mesh.points[mesh.cells[:, 0], 0] // 21 - 1).astype(np.int32)
    mesh.population = np.exp(mesh.points[:, 0] / 7)
    set_people(mesh, corner_people(mesh) * (mesh.cell_zone[:, None] + 2))
    mesh.crs = "+proj=laea +lat_0=17 +lon_0=-4 +units=km"
    return mesh


def assert_same(one, other):
    for field in fields(one):
        first, second = getattr(one, field.name), getattr(other, field.name)
        np.testing.assert_equal(first, second, err_msg=field.name)
        assert getattr(first, "dtype", None) == getattr(second, "dtype", None)


def run_gmsh(script, folder):
    start = "import gmsh; gmsh.initialize(readConfigFiles=False); set = gmsh.option.setNumber\n"
    start += "set('General.Terminal', 0); model = gmsh.model\n"
    done = subprocess.run(
        [sys.executable, "-c", start + script], cwd=folder, capture_output=True, timeout=60
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def read_text(tmp_path, text, encoding="utf-8", unit=None):
    (tmp_path / "theirs.msh").write_bytes(text.encode(encoding))
    return read_msh(tmp_path / "theirs.msh", unit)


def test_the_file_alone_gives_back_the_whole_mesh(mesh, tmp_path):
    report = write_msh(mesh, tmp_path / "region.msh")
    assert report == tmp_path / "region.json"
    content = json.loads(report.read_text(encoding="utf-8"))
    assert (content["format_version"], content["nodes"]) == (1, len(mesh.points))
    assert content["area_km2"] == pytest.approx(6000)
    assert (content["crs"], content["towns"][0]["name"]) == (mesh.crs, "=Gaô")
    report.unlink()
    assert_same(read_msh(tmp_path / "region.msh"), mesh)
    assert [path.name for path in tmp_path.iterdir()] == ["region.msh"]


@pytest.mark.parametrize(("shape", "dimension"), [("interval", 1), ("rectangle", 2), ("box", 3)])
def test_shapes_of_each_dimension_come_back(shape, dimension, tmp_path):
    mesh = meshes.build(shape=shape, bounds=[[0, 1]] * dimension, size=0.3)
    write_msh(mesh, tmp_path / "shape.msh")
    assert_same(read_msh(tmp_path / "shape.msh"), mesh)
    left = meshio.gmsh.read(tmp_path / "shape.msh").cell_sets["left"]
    assert sum(map(len, left)) == len(mesh.boundaries["left"])


def test_meshio_and_gmsh_see_the_groups(mesh, tmp_path):
    write_msh(mesh, tmp_path / "region.msh")
    expected = {
        "region": len(mesh.cells),
        "zone:Ségou %22centre%22 & <co>": np.sum(mesh.cell_zone == 0),
        "corridor:trunk %22A%22": np.sum(mesh.cell_road_class == 0),
        "corridor:track": np.sum(mesh.cell_road_class == 1),
        "roads": len(mesh.road_edges),
        "barrier:river": 3,
        "border": len(mesh.boundaries["border"]),
    }
    opened = meshio.gmsh.read(tmp_path / "region.msh")
    np.testing.assert_array_equal(opened.points[:, :2], mesh.points)
    assert {name: sum(map(len, opened.cell_sets[name])) for name in expected} == expected
    script = """
import json
gmsh.open('region.msh')
print(json.dumps({
    model.getPhysicalName(dim, tag): sum(
        len(model.mesh.getElements(dim, e)[1][0])
        for e in model.getEntitiesForPhysicalGroup(dim, tag))
    for dim, tag in model.getPhysicalGroups()}))
gmsh.write('saved.msh')
"""
    counts = json.loads(run_gmsh(script, tmp_path))
    assert expected.items() <= counts.items()
    assert len(counts) == len(opened.field_data) == 14
    assert read_msh(tmp_path / "saved.msh").zones == ZONES
    (tmp_path / "bare.msh").write_bytes((tmp_path / "region.msh").read_bytes().split(b"$Epi")[0])
    with pytest.raises(InputError, match="corridors but not their directions"):
        read_msh(tmp_path / "bare.msh")


def test_reports_replace_neither_each_other_nor_a_users_file(mesh, tmp_path):
    for _ in range(2):
        assert write_msh(mesh, tmp_path / "a.msh").name == "region.json"
        assert write_msh(mesh, tmp_path / "b.msh").name == "b.region.json"
    (tmp_path / "region.json").write_text('{"type": "FeatureCollection"}')
    assert write_msh(mesh, tmp_path / "region.msh").name == "region.region.json"
    assert "FeatureCollection" in (tmp_path / "region.json").read_text()


def test_a_failed_write_leaves_nothing_behind(mesh, tmp_path):
    (tmp_path / "folder.msh").mkdir()
    with pytest.raises(InputError, match=r"Cannot write .*folder\.msh"):
        write_msh(mesh, tmp_path / "folder.msh")
    assert [path.name for path in tmp_path.iterdir()] == ["folder.msh"]


def test_newer_formats_and_other_units_are_refused(mesh, tmp_path):
    path = tmp_path / "region.msh"
    write_msh(mesh, path)
    with pytest.raises(InputError, match="in km, not m"):
        read_msh(path, "m")
    path.write_bytes(path.read_bytes().replace(b'"format_version": 2', b'"format_version": 3'))
    with pytest.raises(InputError, match="format_version 3"):
        read_msh(path)


def test_damage_to_our_file_is_refused_or_harmless(mesh, tmp_path):
    path = tmp_path / "region.msh"
    write_msh(mesh, path)
    whole, random = path.read_bytes(), np.random.default_rng(1)
    for place in random.integers(len(whole) - 20, size=100):
        path.write_bytes(whole[:place])
        with pytest.raises(InputError, match=r"region\.msh"):
            read_msh(path)
        path.write_bytes(whole[:place] + random.bytes(1) + whole[place + 1 :])
        try:
            assert_same(read_msh(path), mesh)
        except InputError as error:
            assert "region.msh" in str(error)


def test_without_gmsh_meshio_writes_the_file(mesh, tmp_path):
    write_msh(mesh, tmp_path / "region.msh")
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open')")
    script = "import meshes; meshes.write(meshes.read('region.msh'), 'again.msh')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)
    assert (tmp_path / "again.msh").read_bytes().startswith(b"$MeshFormat\n2.2")
    assert_same(meshes.read(tmp_path / "again.msh"), meshes.read(tmp_path / "region.msh"))
    (tmp_path / "gmsh.py").unlink()
    run_gmsh("gmsh.open('again.msh'); model.mesh.refine(); gmsh.write('fine.msh')", tmp_path)
    fine = read_msh(tmp_path / "fine.msh")
    assert (len(fine.cells), fine.zones) == (4 * len(mesh.cells), ZONES)
    assert corner_people(fine).sum() == pytest.approx(corner_people(mesh).sum(), rel=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_another_programs_mesh(tmp_path, encoding, newline):
    mesh = read_text(tmp_path, SQUARE.replace("\n", newline), encoding)
    assert mesh.points.tolist() == [[0, 0], [2, 0], [2, 1], [0, 1]]
    assert (np.linalg.det(np.diff(mesh.points[mesh.cells], axis=1)) > 0).all()
    assert [mesh.zones[zone] for zone in mesh.cell_zone] == ["all", "north"]
    assert {name: len(facets) for name, facets in mesh.boundaries.items()} == {
        "border": 4,
        "côte": 1,
        "6": 1,
    }
    assert sorted(mesh.boundaries["côte"][0]) == [0, 1]
    assert "Dropped 1 node" in mesh.report["notes"][0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (SQUARE, 'SystemCall "echo";', "not a gmsh mesh"),
        (SQUARE, "", "not a gmsh mesh"),
        ("2.2 0 8", "4.0 0 8", "version 4.0"),
        ("$Nodes\n5", "$Nodes\n99999999999999", "shorter than its counts"),
        ("$Elements\n5", "$Elements\n4", "longer than its counts"),
        ("20 2 0 7", "20 2,5 0 7", "not a number"),
        ("20 2 0 7", "20 nan 0 7", "not finite"),
        ("20 2 0 7", "20 2 0 8", "not flat"),
        ("20 2 0 7", "20 4 2 7", "of no size"),
        ("20 2 0 7", "20 2e5 0 7", 'unit = "m"'),
        ("10 30 20", "10 30 21", "node 21"),
        ("3 2 2 1 1 10 30 20", "3 7 2 1 1 10 20 30 40 50", "pyramid"),
        ("3 2 2", "3 140 2", "type 140"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"theirs\.msh .*{message}"):
        read_text(tmp_path, SQUARE.replace(old, new))


def test_units(tmp_path):
    assert read_text(tmp_path, SQUARE, unit="m").report["area_km2"] == pytest.approx(2e-6)
    with pytest.raises(InputError, match="Unknown unit 'yards'"):
        read_text(tmp_path, SQUARE, unit="yards")
    with pytest.raises(InputError, match="no such file"):
        read_msh(tmp_path / "absent.msh")


def test_a_dart_is_cut_within_itself(tmp_path):
    head = SQUARE[: SQUARE.index("$Elements")].replace("30 2 1 7", "30 0.5 0.25 7")
    for corners in ("10 20 30 40", "20 30 40 10", "40 30 20 10"):
        mesh = read_text(tmp_path, f"{head}$Elements\n1\n1 3 0 {corners}\n$EndElements\n")
        assert mesh.report["area_km2"] == pytest.approx(0.5)


@pytest.fixture(scope="module")
def gmsh_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    script = """
for dim in (1, 2, 3):
    gmsh.clear(); occ = model.occ
    if dim == 1: occ.addLine(occ.addPoint(0, 0, 0), occ.addPoint(3, 0, 0))
    if dim == 2: occ.addRectangle(0, 0, 0, 3, 1)
    if dim == 3: occ.addBox(0, 0, 0, 3, 1, 1)
    occ.synchronize()
    model.addPhysicalGroup(dim, [1], name='land'); model.addPhysicalGroup(dim - 1, [1], name='end')
    set('Mesh.MeshSizeMax', 0.5); set('Mesh.RecombineAll', dim == 2); set('Mesh.ElementOrder', 2)
    model.mesh.generate(dim)
    for version in (2.2, 4.1):
        for binary in (0, 1):
            set('Mesh.MshFileVersion', version); set('Mesh.Binary', binary)
            set('Mesh.SaveAll', version > 4); set('Mesh.SaveParametric', 1)
            gmsh.write(f'{dim}-{version}-{binary}.msh')
"""
    run_gmsh(script, folder)
    return folder


@pytest.mark.parametrize(
    ("dimension", "measure"), [(1, "length_km"), (2, "area_km2"), (3, "volume_km3")]
)
def test_every_form_that_gmsh_saves(gmsh_files, dimension, measure):
    meshes = [read_msh(path) for path in sorted(gmsh_files.glob(f"{dimension}-*.msh"))]
    assert len(meshes) == 4
    for mesh in meshes:
        assert mesh.report[measure] == pytest.approx(3)
        assert mesh.cells.shape == (len(meshes[0].cells), dimension + 1)
        assert (mesh.zones, list(mesh.boundaries)) == (["land"], ["border", "end"])
        assert np.abs(mesh.points[mesh.boundaries["end"]]).max(axis=(0, 1)).min() < 1e-12
        assert "higher-order" in mesh.report["notes"][0]


def test_damage_to_their_files_never_escapes_as_a_crash(gmsh_files, tmp_path):
    random, refused = np.random.default_rng(2), 0
    for source in sorted(gmsh_files.glob("2-*.msh")):
        whole = source.read_bytes()
        for place in random.integers(len(whole), size=100):
            (tmp_path / "x.msh").write_bytes(whole[:place] + random.bytes(2) + whole[place + 2 :])
            try:
                assert np.isfinite(read_msh(tmp_path / "x.msh").points).all()
            except InputError:
                refused += 1
    assert refused > 200


@pytest.mark.regions
@pytest.mark.skipif(not REAL.exists(), reason="needs ../shared/regions")
@pytest.mark.parametrize(
    ("name", "unit", "triangles"),
    [
        ("annulus_v41", None, 98),
        ("cylinder_stokes_v41", None, 293),
        ("japan_sea_v22", "m", 15441),
        ("mixedtriquad_v41", None, 16 + 2 * 36),
        ("north_sea_v22", "m", 10920),
        ("quadratic_tri_v41", None, 119),
    ],
)
def test_published_meshes_agree_with_meshio(name, unit, triangles):
    mesh, theirs = read_msh(REAL / f"{name}.msh", unit), meshio.gmsh.read(REAL / f"{name}.msh")
    assert len(mesh.cells) == triangles
    area = 0.0
    for block in theirs.cells:
        if block.dim == 2:
            x, y, _ = theirs.points[block.data[:, : 4 if block.type == "quad" else 3]].T
            area += np.abs((x * np.roll(y, 1, 0) - y * np.roll(x, 1, 0)).sum(axis=0)).sum() / 2
    assert mesh.report["area_km2"] == pytest.approx(area * (1e-6 if unit else 1))

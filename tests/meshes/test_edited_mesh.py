"""One of our meshes, after gmsh has saved, refined or edited it."""

import json
from pathlib import Path

import gmsh
import numpy as np
import pytest

import meshes
from epifield import InputError
from meshes._cells import cell_measures, corner_people, set_people
from meshes._geometry.topology import outer_facets
from meshes._msh import write_msh

FORMAT_1 = Path(__file__).parents[1] / "stored" / "v1" / "region.msh"
model = gmsh.model


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    mesh = meshes.build(
        shape="rectangle",
        bounds=[[0, 100], [0, 60]],
        roads=[{"points": [[10, 20], [90, 40]], "class": "trunk"}],
        road_width=8,
        size=10,
    )
    centres = mesh.points[mesh.cells].mean(axis=1)
    mesh.zones, mesh.cell_zone = ['West "A"', "East"], (centres[:, 0] > 50).astype(np.int32)
    west = outer_facets(mesh.cells[mesh.cell_zone == 0])
    mesh.barriers = {"river": west[np.isin(west, mesh.cells[mesh.cell_zone == 1]).all(axis=1)]}
    mesh.towns = [meshes.Town("Gao", 20, 30, 1e3, 3, ("Suburb",))]
    mesh.crs = "+proj=laea +lat_0=17 +lon_0=-4 +units=km"
    random = np.random.default_rng(0).random(mesh.cells.shape)
    set_people(mesh, random * np.where(mesh.cell_zone, 1, 1000)[:, None])
    path = tmp_path_factory.mktemp("stored") / "region.msh"
    write_msh(mesh, path)
    return path


@pytest.fixture
def edit(tmp_path):
    """Open a file in gmsh, change it, save it and read it."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)

    def edited(path, change, version=4.1, binary=0):
        gmsh.clear()
        gmsh.open(str(path))
        change()
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(tmp_path / "edited.msh"))
        return meshes.read(tmp_path / "edited.msh")

    yield edited
    gmsh.finalize()


def people(mesh):
    return np.bincount(mesh.cell_zone + 1, corner_people(mesh).sum(axis=1))


def length(mesh, edges):
    return np.linalg.norm(np.diff(mesh.points[edges], axis=1), axis=2).sum()


def assert_equivalent(mesh, original):
    def figures(one):
        areas, centres = cell_measures(one), one.points[one.cells].mean(axis=1)
        return [
            *people(one),
            *np.bincount(one.cell_road_class + 1, areas),
            *(areas * centres[:, 0]) @ (one.road_tensor + 1),
            *(length(one, edges) for edges in (one.road_edges, *one.barriers.values())),
        ]

    assert figures(mesh) == pytest.approx(figures(original), rel=1e-11)
    for name in ("zones", "road_classes", "towns", "crs"):
        assert getattr(mesh, name) == getattr(original, name)
    assert (list(mesh.barriers), list(mesh.boundaries)) == (
        list(original.barriers),
        list(original.boundaries),
    )


def group(name):
    return next(key for key in model.getPhysicalGroups() if model.getPhysicalName(*key) == name)


def reverse_nodes():
    tags = model.mesh.getNodes()[0]
    model.mesh.renumberNodes(tags, tags[::-1] + 7)


CHANGES = {
    "saved": lambda: None,
    "refined": lambda: (model.mesh.refine(), model.mesh.refine()),
    "renumbered": reverse_nodes,
    "partitioned": lambda: model.mesh.partition(3),
    "second order": lambda: model.mesh.setOrder(2),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_all_is_carried_over(stored, edit, noted, change, version, binary):
    mesh, original = edit(stored, CHANGES[change], version, binary), meshes.read(stored)
    assert len(mesh.cells) == len(original.cells) * (16 if change == "refined" else 1)
    assert_equivalent(mesh, original)
    assert_equivalent(meshes.build(model), original)
    assert not noted(mesh, "Scaled")


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (4.1, 0), (4.1, 1)])
def test_format_1_is_carried_over(edit, tmp_path, version, binary):
    original = meshes.read(FORMAT_1)
    assert_equivalent(edit(FORMAT_1, CHANGES["saved"], version, binary), original)
    with pytest.raises(InputError, match=r"format 1.*original in the same folder"):
        edit(FORMAT_1, CHANGES["refined"], version, binary)
    (tmp_path / "old.msh").write_bytes(FORMAT_1.read_bytes())
    assert_equivalent(edit(FORMAT_1, CHANGES["refined"], version, binary), original)


def test_format_1_without_people_needs_no_original(edit):
    def forget_people_and_refine():
        annex = json.loads("".join(model.getAttribute("Epifield")))
        del annex["content"]["arrays"]["population"]
        model.setAttribute("Epifield", json.dumps(annex, indent=0).splitlines())
        CHANGES["refined"]()

    mesh, original = edit(FORMAT_1, forget_people_and_refine), meshes.read(FORMAT_1)
    for one in (mesh, original):
        one.population = np.ones(len(one.points))
    assert_equivalent(mesh, original)


def test_our_refinement_is_gmshs(stored, edit):
    ours, theirs = meshes.build(file=stored, refine=2), edit(stored, model.mesh.refine)
    assert_equivalent(ours, meshes.read(stored))
    one, other = (m.population[np.lexsort(m.points.round(6).T)] for m in (ours, theirs))
    assert one == pytest.approx(other)


def test_moved_nodes_keep_each_zones_people(stored, edit, noted):
    def bend():
        tags, points, _ = model.mesh.getNodes()
        for tag, (x, y, z) in zip(tags, points.reshape(-1, 3), strict=True):
            model.mesh.setNode(tag, [x + 4 * np.sin(np.pi * x / 100), y, z], [])

    mesh, original = edit(stored, bend), meshes.read(stored)
    assert people(mesh) == pytest.approx(people(original), rel=1e-12)
    assert np.sum(mesh.cell_road_class == 0) == np.sum(original.cell_road_class == 0)
    assert (mesh.road_tensor.any(axis=1) == (mesh.cell_road_class == 0)).all()
    assert noted(mesh, "Scaled the density")
    with pytest.raises(InputError, match="as a whole"):
        edit(stored, lambda: model.mesh.affineTransform([1, 0, 0, 0.37, 0, 1, 0, 0.11, 0, 0, 1, 0]))


def test_deleted_cells_and_zones(stored, edit, noted):
    def delete_cells():
        entity = model.getEntitiesForPhysicalGroup(*group("zone:East"))[0]
        model.mesh.removeElements(2, entity, model.mesh.getElements(2, entity)[1][0][:5])

    def delete_west():
        tags = model.getEntitiesForPhysicalGroup(*group("zone:West %22A%22"))
        model.removeEntities([(2, tag) for tag in tags])

    original, mesh = meshes.read(stored), edit(stored, delete_cells)
    assert len(mesh.cells) == len(original.cells) - 5
    assert people(mesh) == pytest.approx(people(original), rel=1e-12)
    assert noted(mesh, "deleted in East")
    east = edit(stored, delete_west)
    assert (east.zones, east.towns) == (["East"], [])
    assert people(east)[1] == pytest.approx(people(original)[2], rel=1e-12)
    assert noted(east, "no cell is left of West") and noted(east, "dropped Gao")


def test_renamed_groups_keep_their_meaning(stored, edit):
    def rename():
        names = {"zone:East": "Est", "corridor:trunk": "RN6", "region": "Mali", "roads": "routes"}
        for old, new in (names | {"barrier:river": "Niger"}).items():
            key = group(old)
            tags = model.getEntitiesForPhysicalGroup(*key)
            model.removePhysicalGroups([key])
            model.addPhysicalGroup(key[0], tags, name=new)
        model.addPhysicalGroup(2, [model.getEntities(2)[0][1]], name="study")

    expected = meshes.read(stored)
    expected.zones[1], expected.road_classes = "Est", ["RN6"]
    expected.barriers = {"Niger": expected.barriers["river"]}
    assert_equivalent(edit(stored, rename), expected)


def test_a_road_can_be_added(stored, edit):
    def add():
        tags = model.getEntitiesForPhysicalGroup(*group("border"))
        model.addPhysicalGroup(1, tags, name="roads:coast")

    mesh = edit(stored, add)
    assert mesh.road_classes == ["trunk", "coast"]
    conductance = (cell_measures(mesh) * mesh.road_tensor[:, 0])[mesh.cell_road_class == 1].sum()
    assert conductance == pytest.approx(200 * mesh.report["road_widths_km"]["coast"])


@pytest.mark.parametrize(("shape", "dimension"), [("interval", 1), ("box", 3)])
def test_other_dimensions(shape, dimension, edit, tmp_path):
    mesh = meshes.build(shape=shape, bounds=[[0, 3]] * dimension, size=1, population=7)
    mesh.population = mesh.points[:, 0].copy()
    write_msh(mesh, tmp_path / "shape.msh")
    fine = edit(tmp_path / "shape.msh", model.mesh.refine)
    assert len(fine.cells) == len(mesh.cells) * 2**dimension
    assert fine.population == pytest.approx(fine.points[:, 0])

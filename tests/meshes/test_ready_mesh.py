import numpy as np
import pytest

import meshes
from epifield import InputError
from meshes._cells import corner_people
from meshes._msh import write_msh


@pytest.fixture
def stored(tmp_path):
    def store(**keys):
        mesh = meshes.build(**keys)
        write_msh(mesh, tmp_path / "a.msh")
        return mesh, tmp_path / "a.msh"

    return store


def signed_measures(mesh):
    corners = mesh.points[mesh.cells]
    return np.linalg.det(corners[:, 1:] - corners[:, :1])


@pytest.mark.parametrize(("shape", "dimension"), [("interval", 1), ("disc", 2), ("box", 3)])
def test_refine_splits_every_cell_evenly(shape, dimension, stored):
    coarse, path = stored(shape=shape, bounds=[[0, 3]] * dimension, size=1, population=7)
    fine = meshes.build(file=path, refine=2)
    children = 2**dimension
    assert signed_measures(fine) == pytest.approx(
        signed_measures(coarse).repeat(children) / children
    )
    assert len(fine.boundaries["border"]) == len(coarse.boundaries["border"]) * children // 2
    assert fine.report["population"] == pytest.approx(7)
    with pytest.raises(InputError, match="only by 2, 4"):
        meshes.build(file=path, refine=3)


def test_a_refined_region_keeps_its_corridors_and_zones(stored):
    coarse, path = stored(country="Mali", roads="schematic", size=100, road_width=30)
    fine = meshes.build(file=path, refine=2)
    for name in ("cell_zone", "cell_road_class"):
        before, after = (
            np.bincount(getattr(m, name) + 1, corner_people(m).sum(axis=1)) for m in (coarse, fine)
        )
        assert after == pytest.approx(before, rel=1e-12)
    assert len(fine.road_edges) == 2 * len(coarse.road_edges)


def test_towns_zones_and_people_can_be_added(stored, integral):
    _, path = stored(shape="rectangle", bounds=[[0, 10], [0, 10]], size=1)
    mesh = meshes.build(
        file=path,
        towns=[{"name": "A", "x": 2, "y": 3, "population": 40, "radius": 2}],
        zones=[{"name": "West", "points": [[0, 0], [5, 0], [5, 10], [0, 10]]}],
        population=100,
    )
    assert [town.name for town in mesh.towns] == ["A"]
    assert integral(mesh, 1.0)[mesh.cell_zone == 0].sum() == pytest.approx(50)
    assert integral(mesh, mesh.population).sum() == pytest.approx(100)

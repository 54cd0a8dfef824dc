"""The stored mesh: cut open along barriers, and with its people by cell."""

import numpy as np
import pytest

from epifield import InputError
from meshes._cells import set_people
from spatial._domain import store
from tests.spatial.lattices import edges_along, lattice


def stored(mesh, folder):
    store.store_mesh(mesh, folder / "mesh.h5")
    return store.open_mesh(folder / "mesh.h5")


def test_each_bank_has_its_own_nodes(tmp_path):
    mesh = lattice(8, 4, 1)
    mesh.barriers = {
        "river": edges_along(mesh, (3, 0), (3, 4)),
        "fence": edges_along(mesh, (6, 1), (6, 3)),
    }
    cut = stored(mesh, tmp_path)
    points, cells = cut.array("points"), cut.array("cells")
    assert cut.barrier_classes == ["river", "fence"]
    assert cut.nodes == 45 + 5 + 1
    river = cut.banks("river")
    assert (points[river[:, 0]] == points[river[:, 1]]).all()
    is_west = np.isin(river, cells[points[cells, 0].mean(axis=1) < 3])
    assert (is_west[:, 0] != is_west[:, 1]).all()
    assert len(cut.facets("border")) == 24


def test_people_stay_in_their_cells(tmp_path):
    mesh = lattice(8, 4, 1)
    assert not stored(mesh, tmp_path).has("people_shares")
    mesh.barriers = {"river": edges_along(mesh, (3, 0), (3, 4))}
    set_people(mesh, np.repeat(mesh.points[mesh.cells].mean(axis=1) @ [[1], [10]], 3, axis=1))
    cut = stored(mesh, tmp_path)
    cells = cut.array("cells")
    people = cut.array("population") * np.bincount(cells.ravel()) / 6
    by_cell = (cut.array("people_shares") * people[cells]).mean(axis=1)
    assert by_cell == pytest.approx(cut.array("points")[cells].mean(axis=1) @ [1, 10])


def test_a_later_version_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store, "FORMAT_VERSION", 4)
        stored(lattice(2, 2, 1), tmp_path)
    with pytest.raises(InputError, match=r"format_version is 4.*versions 1 to 3"):
        store.open_mesh(tmp_path / "mesh.h5")

import numpy as np
import pytest

from epifield._errors import InputError
from meshes._geometry.quality import quality
from meshes._triangulate.shapes import estimate_shape_nodes, mesh_shape

BOUNDS = [[-1, 3], [2, 4], [0, 1]]
SIDES = [("left", "right"), ("bottom", "top"), ("front", "back")]
TILTED = [[10, 4], [4, 3]]


def graded(points):
    return 0.03 + 0.1 * np.abs(points[:, 0])


@pytest.mark.parametrize("size", [0.13, graded, 100.0])
@pytest.mark.parametrize(
    ("shape", "dimension", "tensor"),
    [("interval", 1, None), ("rectangle", 2, None), ("rectangle", 2, TILTED), ("box", 3, None)],
)
def test_sides_are_tagged_and_whole(shape, dimension, tensor, size):
    mesh = mesh_shape(shape, BOUNDS[:dimension], size, tensor)
    extent = np.ptp(BOUNDS[:dimension], axis=1)
    assert np.unique(mesh.cells).tolist() == list(range(len(mesh.points)))
    tagged = set()
    for axis in range(dimension):
        for name, end in zip(SIDES[axis], BOUNDS[axis], strict=True):
            corners = mesh.points[mesh.boundaries[name]]
            assert (corners[..., axis] == end).all()
            legs = np.delete(np.diff(corners, axis=1), axis, axis=2)
            measure = np.abs(np.linalg.det(legs)).sum() / max(1, dimension - 1)
            assert measure == pytest.approx(np.delete(extent, axis).prod())
            tagged |= set(map(frozenset, mesh.boundaries[name].tolist()))
    assert tagged == set(map(frozenset, mesh.boundaries["border"].tolist()))


@pytest.mark.parametrize("tensor", [None, TILTED])
def test_the_disc_is_inscribed(tensor):
    mesh = mesh_shape("disc", BOUNDS[:2], 0.03, tensor)
    rim = mesh.points[mesh.boundaries["border"]] - [1, 3]
    np.testing.assert_allclose(np.linalg.norm(rim, axis=2), 1)
    assert np.linalg.det(rim).sum() / 2 == pytest.approx(np.pi, rel=2e-3)


@pytest.mark.parametrize(("shape", "dimension"), [("interval", 1), ("rectangle", 2), ("disc", 2)])
def test_edges_follow_a_size_function(shape, dimension):
    mesh = mesh_shape(shape, BOUNDS[:dimension], graded)
    ends = mesh.points[mesh.cells[:, :2]]
    ratio = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / graded(ends.mean(axis=1))
    assert np.median(ratio) == pytest.approx(1, abs=0.12)
    assert 0.4 < ratio.min() < ratio.max() < 2


def test_a_diagonal_tensor_stretches_the_lattice():
    mesh = mesh_shape("box", [[0, 6]] * 3, 0.5, np.diag([2, 18, 8]))
    assert [len(np.unique(axis)) - 1 for axis in mesh.points.T] == [12, 4, 6]


@pytest.mark.parametrize("size", [0.05, graded])
@pytest.mark.parametrize(
    ("shape", "dimension", "tensor"),
    [("interval", 1, None), ("rectangle", 2, TILTED), ("disc", 2, None), ("box", 3, None)],
)
def test_the_estimate_is_near(shape, dimension, tensor, size):
    arguments = shape, BOUNDS[:dimension], size, tensor
    nodes = len(mesh_shape(*arguments).points)
    assert estimate_shape_nodes(*arguments) == pytest.approx(nodes, rel=0.2)


def test_absurd_sizes_are_estimated_without_meshing():
    assert estimate_shape_nodes("box", BOUNDS, 1e-200) == 10**18
    assert estimate_shape_nodes("disc", BOUNDS[:2], 1e-6) > 3e12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("torus", BOUNDS, 1), "Unknown shape 'torus'"),
        (("disc", BOUNDS, 1), r"2 × \[low, high\]"),
        (("interval", [[1, 1]], 1), "low below its high"),
        (("interval", [[0, 1]], 0), "must be positive"),
        (("rectangle", BOUNDS[:2], lambda points: points[:, 0]), r"is -1 at \(-1, "),
        (("rectangle", BOUNDS[:2], 1, [[1, 2], [2, 1]]), "eigenvalues"),
        (("rectangle", BOUNDS[:2], 1, [[1, 0.5], [0, 1]]), "not symmetric"),
        (("box", BOUNDS, 1, np.eye(3) + 1), "diagonal"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        mesh_shape(*arguments)


def test_a_fine_shape_keeps_its_size_and_signs():
    mesh = mesh_shape("disc", BOUNDS[:2], 0.02)
    edges = np.linalg.norm(np.diff(mesh.points[mesh.cells[:, :2]], axis=1), axis=2)
    assert np.median(edges) == pytest.approx(0.02, rel=0.03)
    assert quality(mesh, np.eye(2))["wrong_sign_share"] == 0

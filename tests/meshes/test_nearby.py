"""The searches for neighbours, against trying every pair."""

import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay

from meshes._geometry.nearby import crossing_edges, near_edges
from meshes._geometry.topology import twins, twins_of

pytestmark = pytest.mark.parametrize("seed", range(3))


def test_points_near_edges(seed):
    random = np.random.default_rng(seed)
    points, reach = random.random((200, 2)), 10 ** random.uniform(-3, 0, 50)
    ends = random.random((50, 1, 2)) + random.normal(0, 0.1, (50, 2, 2))
    distance = shapely.distance(shapely.linestrings(ends)[:, None], shapely.points(points))
    assert np.array_equal(near_edges(ends, points, reach), np.nonzero(distance <= reach[:, None]))


def test_edges_that_cross(seed):
    random = np.random.default_rng(seed)
    points = np.indices((5, 5)).reshape(2, -1).T.astype(float)
    edges = np.array([random.choice(25, 2, replace=False) for _ in range(40)])
    lines = shapely.linestrings(points[edges])
    expected = np.argwhere(np.triu(shapely.crosses(lines[:, None], lines)))
    assert sorted(crossing_edges(points, edges).tolist()) == expected.tolist()


def test_the_twins_of_a_few_corners(seed):
    random = np.random.default_rng(seed)
    cells = Delaunay(random.random((30, 2))).simplices.astype(np.int64)
    corners = random.choice(cells.size, 40)
    assert np.array_equal(twins_of(cells, corners), twins(cells)[corners])

"""Meshes as lumped P1 sees them, through an assembly that shares no code with the product."""

import math

import numpy as np
import pytest
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from shapely import LineString, MultiPolygon, Polygon, box

from meshes._region import Region, Road, Sizes
from meshes._triangulate.region import triangulate
from meshes._triangulate.shapes import mesh_shape


def assemble(mesh, diffusion):
    """The stiffness matrix and the lumped masses."""
    legs = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    corners = mesh.cells.shape[1]
    volumes = np.linalg.det(legs) / math.factorial(corners - 1)
    assert volumes.min() > 0
    gradients = np.linalg.inv(legs).mT
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    entries = volumes[:, None, None] * (gradients @ diffusion @ gradients.mT)
    places = np.repeat(mesh.cells, corners, axis=1).ravel(), np.tile(mesh.cells, corners).ravel()
    masses = np.bincount(mesh.cells.ravel(), np.repeat(volumes / corners, corners))
    return sparse.csr_array((entries.ravel(), places)), masses


def with_roads(mesh, field, road):
    return field * np.eye(2) + (road - field) * mesh.road_tensor[:, [0, 1, 1, 2]].reshape(-1, 2, 2)


def wrong_signs(stiffness):
    """The positive entries off the diagonal, relative to the diagonal."""
    upper, diagonal = sparse.triu(stiffness, 1).tocoo(), stiffness.diagonal()
    relative = upper.data / np.minimum(diagonal[upper.row], diagonal[upper.col])
    return relative[relative > 1e-9]


def epidemic(stiffness, masses, infected):
    """Total I and cases at t = 10, for S' = −SI, I' = div(D grad I) + SI − 0.15 I, by Heun."""
    spread = sparse.csr_array(stiffness / masses[:, None])
    steps = int(10 * max(50, spread.diagonal().max()))

    def euler(state):
        new = state[0] * state[1]
        return state + 10 / steps * np.array([-new, new - 0.15 * state[1] - spread @ state[1]])

    state = np.array([np.ones_like(infected), infected])
    for _ in range(steps):
        state = (state + euler(euler(state))) / 2
    return np.array([masses @ state[1], masses @ (1 - state[0])])


def tensor(degrees, ratio):
    along = direction(degrees)
    return np.eye(2) + (ratio - 1) * np.outer(along, along)


def direction(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]).T


def circle(radius, sides=720):
    return radius * direction(np.arange(sides + 1) % sides * 360 / sides)


@pytest.mark.parametrize("seed", range(30))
def test_plane_shapes_give_an_m_matrix(seed):
    random = np.random.default_rng(seed)
    diffusion = tensor(random.uniform(0, 180), 10 ** random.uniform(0, 4))
    size, bounds = 10 ** random.uniform(-1.6, 0.3), [[0, random.uniform(0.1, 5)], [1, 2]]
    sizes = size if seed % 3 else lambda p: size / 3 + 0.3 * np.hypot(p[:, 0], p[:, 1] - 1.5)
    mesh = mesh_shape("rectangle" if seed % 2 else "disc", bounds, sizes, diffusion)
    assert len(wrong_signs(assemble(mesh, diffusion)[0])) == 0


def test_a_graded_box_gives_an_m_matrix():
    diffusion = np.diag([1.0, 30, 4])
    mesh = mesh_shape("box", [[0, 1], [0, 2], [0, 3]], lambda p: 0.05 + p[:, 2] / 9, diffusion)
    stiffness, masses = assemble(mesh, diffusion)
    assert len(wrong_signs(stiffness)) == 0
    assert masses.sum() == pytest.approx(6)


def test_a_region_is_fitted_to_a_tensor():
    outline, diffusion = MultiPolygon([Polygon(circle(140), [circle(60)])]), tensor(70, 40)
    stiffness, masses = assemble(
        triangulate(Region(outline), Sizes(3, 2, 0.2), diffusion), diffusion
    )
    assert len(wrong_signs(stiffness)) == 0
    assert masses.sum() == pytest.approx(outline.area, rel=1e-3)


def test_tilted():
    diffusion = tensor(30, 100)
    mesh = mesh_shape("rectangle", [[-240, 240], [-150, 150]], 0.8, diffusion)
    distance = ((mesh.points @ np.linalg.inv(diffusion)) * mesh.points).sum(axis=1)
    totals = epidemic(*assemble(mesh, diffusion), 0.01 * np.exp(-distance / 8))
    assert len(mesh.points) < 30_000
    assert totals == pytest.approx([2267.797, 2988.426], rel=1e-3)


def test_the_ring_road_converges_at_second_order():
    outline = MultiPolygon([Polygon(circle(140), [circle(60)])])
    region = Region(outline, [Road(LineString(circle(100)), "ring", 10)])
    errors = []
    for fine in (4, 2):
        mesh = triangulate(region, Sizes(2 * fine, fine, 0.05 * fine))
        stiffness, masses = assemble(mesh, with_roads(mesh, 4, 400))
        assert len(wrong_signs(stiffness)) == mesh.report["corridors"]["share_without_lanes"] == 0
        assert (stiffness.diagonal() / masses).max() < 2.5 * 400 / fine**2
        infected = 0.01 * np.exp(-((mesh.points - [100, 0]) ** 2).sum(axis=1) / 200)
        errors.append(np.abs(epidemic(stiffness, masses, infected) / [5498.48, 7280.27] - 1).max())
    assert len(mesh.points) < 10_000
    assert errors[1] < 0.004
    assert 3 < errors[0] / errors[1] < 5.5


def resistance(arms, fine):
    """Between the ends of the first two roads of 60 km, as km of straight road."""
    roads = [Road(LineString([(0, 0), 60 * direction(arm)]), "road", 10) for arm in arms]
    mesh = triangulate(Region(MultiPolygon([box(-80, -80, 80, 80)]), roads), Sizes(20, fine, 0.3))
    stiffness, masses = assemble(mesh, with_roads(mesh, 1e-6, 1))
    assert len(wrong_signs(stiffness)) == 0
    assert (stiffness.diagonal() / masses).max() < 8 / fine**2
    source, sink = (
        (np.abs(mesh.points @ direction(arm) - 60) < 1e-6)
        & (np.abs(mesh.points @ direction(arm + 90)) < 5.001)
        for arm in arms[:2]
    )
    free, potential = ~(source | sink), source.astype(float)
    potential[free] = spsolve(stiffness[free][:, free].tocsc(), -(stiffness @ potential)[free])
    return 10 / (potential @ stiffness @ potential)


def test_a_straight_road_has_its_exact_resistance():
    assert resistance([200, 20], 4) == pytest.approx(120, rel=1e-4)


@pytest.mark.parametrize(
    "arms",
    [(180, 90, 0), (180, 15, -15), (180, 90, 0, 270), (180, 45), (180, 90), (180, 120)],
    ids=["T", "Y", "X", "bend 45", "bend 90", "bend 120"],
)
def test_junctions_converge_and_are_neither_bottlenecks_nor_short_cuts(arms):
    coarse, medium, fine = (resistance(arms, size) for size in (4, 2, 1))
    assert 120 - 12.5 < fine < 120
    assert coarse == pytest.approx(fine, rel=0.015)
    assert medium == pytest.approx(fine, rel=0.003)


def random_region(random):
    """Straight roads, random walks, rings, hairpins and roads along the border."""
    corners = random.choice([5, 9, 40])
    angles = (np.arange(corners) + random.uniform(0, 0.8, corners)) * 360 / corners
    shell = direction(angles) * random.uniform(60, 90, (corners, 1))
    lake = Polygon(circle(random.uniform(1, 12), 30) + random.uniform(-25, 25, 2))
    outline = MultiPolygon(list(shapely.get_parts(Polygon(shell).difference(lake))))
    lines = []
    for kind in random.integers(5, size=random.choice([2, 5, 15])):
        start, end = random.uniform(-70, 70, (2, 2))
        choices = [
            [start, end],
            start + np.cumsum(random.normal(0, random.choice([1, 6, 25]), (12, 2)), axis=0),
            start + circle(random.uniform(1, 40), random.choice([3, 60])),
            [start, end, start + random.normal(0, 12, 2)],
            shell[:3] * random.choice([1, 0.95]),
        ]
        lines.append(LineString(choices[kind]))
    network = shapely.line_merge(shapely.union_all(lines).intersection(outline))
    widths = random.choice([10, 20, 4, 0.5], random.integers(1, 4))
    roads = [
        Road(line, f"class {index % len(widths)}", widths[index % len(widths)])
        for index, line in enumerate(shapely.get_parts(network))
    ]
    return Region(outline, roads)


@pytest.mark.parametrize("seed", range(20))
def test_random_networks(seed):
    random = np.random.default_rng(seed)
    region, fine = random_region(random), random.choice([2.5, 4, 7])
    mesh = triangulate(region, Sizes(3 * fine, fine, 0.3))
    for field, most_stiffness in ((1, 30), (1e-3, 15)):
        stiffness, masses = assemble(mesh, with_roads(mesh, field, 1))
        assert wrong_signs(stiffness).sum() < 0.1
        assert (stiffness.diagonal() / masses).max() < most_stiffness / fine**2
    assert masses.sum() == pytest.approx(region.outline.area, rel=0.003)

    corners = mesh.points[mesh.cells]
    xx, xy, yy = mesh.road_tensor.T[..., None]
    x, y = np.moveaxis(corners - np.roll(corners, 1, axis=1), 2, 0)
    across = (xx * y * y - 2 * xy * x * y + yy * x * x).min(axis=1)
    is_isotropic = ((xx == yy) & (xy == 0))[:, 0]
    assert (across[~is_isotropic] < 1e-9).all(), "each lane cell has an edge along the road"

    edges = {
        frozenset(pair)
        for cell in mesh.cells.tolist()
        for pair in zip(cell, cell[1:] + cell[:1], strict=True)
    }
    assert set(map(frozenset, mesh.road_edges.tolist())) <= edges
    graph = sparse.coo_array((np.ones(len(mesh.road_edges)), mesh.road_edges.T), stiffness.shape)
    chain = connected_components(graph, directed=False)[1]
    on_road = np.unique(mesh.road_edges)
    for road in region.roads:
        ends = shapely.get_coordinates(road.line)[[0, -1], None]
        if road.line.length > 2 * fine and not road.line.is_closed:
            distance = np.linalg.norm(mesh.points[on_road] - ends, axis=2)
            first, last = (set(chain[on_road[row < 1.5 * fine]]) for row in distance)
            assert first & last or np.linalg.norm(ends[0] - ends[1]) < 2 * fine

"""Nodes round a parallelogram or an ellipse: a rectangle or a disc as diffusion sees it."""

import numpy as np

from meshes._geometry.arrays import (
    Floats,
    SizeFunction,
    arc_lengths,
    dot,
    interpolate,
    norm,
    unit,
)
from meshes._triangulate.spacing import divide

_SAMPLES = 4001


def parallelogram_border(corners: Floats, size: SizeFunction) -> Floats:
    """Nodes round four anticlockwise corners."""
    starts = [_wedge(corners, corner, size) for corner in range(4)]
    places = []
    for side in range(4):
        start, end = corners[side], corners[(side + 1) % 4]
        length = float(norm(end - start))
        head, tail = starts[side], length - starts[(side + 1) % 4][::-1]
        samples = np.linspace(head[-1], tail[0], _SAMPLES)
        middle = divide(samples, size(start + samples[:, None] * unit(end - start)))
        places.append(side + np.concatenate([head, middle[1:-1], tail[:-1]]) / length)
    closed = np.vstack([corners, corners[:1]])
    return interpolate(np.concatenate(places), np.arange(5.0), closed)


def _wedge(corners: Floats, corner: int, size: SizeFunction) -> Floats:
    """Distances from a corner at which both its sides have a node.

    In an acute corner, equal distances give isosceles cells. The first is where the wedge is
    nearly a cell wide, so that no short edge crosses it.
    """
    legs = corners[[corner - 1, (corner + 1) % 4]] - corners[corner]
    directions = unit(legs)
    distances = [0.0]
    if dot(directions[0], directions[1]) > 1e-9:
        opening, reach = norm(directions[0] - directions[1]), norm(legs).min()
        step = size(corners[corner][None])[0]
        distance = min(max(1.0, 0.7 / opening) * step, 0.5 * reach)
        while distance <= max(reach - 0.6 * step, 0.5 * reach):
            distances.append(distance)
            if distance * opening > 1.5 * step:
                break
            step = size(corners[corner] + distance * directions).min()
            distance += step
    return np.array(distances)


def ellipse_border(axes: Floats, size: SizeFunction) -> Floats:
    """Nodes round the ellipse cos θ·axes[0] + sin θ·axes[1], from θ = 0."""

    def curve(quarters: Floats) -> Floats:
        return np.column_stack([np.cos(quarters * np.pi / 2), np.sin(quarters * np.pi / 2)]) @ axes

    samples = np.linspace(0, 1, _SAMPLES)
    places = []
    for quarter in range(4):
        line = curve(quarter + samples)
        along = arc_lengths(line)
        places.append(np.interp(divide(along, size(line), 2), along, quarter + samples)[:-1])
    return curve(np.concatenate(places))

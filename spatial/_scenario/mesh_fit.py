"""The diffusion tensor to which a scenario's mesh is fitted."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._model.leaves import TimeLeaf
from meshes._spec import MeshSpec
from spatial._scenario.mobility import Mobility
from spatial._scenario.parameters import Parameters
from spatial._scenario.probe import Probe

Array = NDArray[np.float64]

LEAST_EIGENVALUE = 1e-8
"""A tensor is singular if its least eigenvalue is no more than this share of its greatest."""

_SHAPE_DIGITS = 10
_SEARCHED_TIMES = 33
_ISOTROPIC = 1e-9  # the most by which the eigenvalues of such a tensor differ


@dataclass(frozen=True)
class MeshFit:
    """The tensor of `mobility.entries`, of which only the shape matters.

    Attributes:
        time: When it is taken; None if its shape is the same at all times.
        constant: The tensor with least eigenvalue 1, unless its shape varies in space.
        road_diffusion: Whether any compartment diffuses along roads.
    """

    mobility: Mobility
    parameters: Parameters
    time: float | None
    constant: Array | None
    road_diffusion: bool

    def identity(self, label_file: Callable[[Path], object] = str) -> list[object]:
        """Return what changes with the tensor's shape, and not with a factor."""
        shape = self.constant
        if shape is None:
            shape = _shapes(_probed(self.mobility, Probe(self.parameters, self.time, label_file)))
        # Adding 0 turns −0 into 0.
        return [(shape.round(_SHAPE_DIGITS) + 0.0).tolist(), self.road_diffusion]


def choose_fit(
    mobilities: Mapping[str, Mobility],
    infected: list[str],
    parameters: Parameters,
    mesh: MeshSpec,
    end: float,
) -> MeshFit | None:
    """A mesh fits one tensor. The infected come first, since their errors grow."""
    if mesh.file is not None:
        return None
    road_diffusion = any(mobility.kind == "roads" for mobility in mobilities.values())
    for name in sorted(mobilities, key=lambda name: name not in infected):
        mobility = mobilities[name]
        if mobility.has_tensor and len(mobility.entries) == mesh.dimension**2:
            time = _first_moving_time(mobility, parameters, end) if mesh.dimension == 2 else None
            shapes = _shapes(_probed(mobility, Probe(parameters, time)))
            if not np.isfinite(shapes).all():
                continue
            if np.allclose(shapes, shapes[0], rtol=0, atol=10.0**-_SHAPE_DIGITS):
                if (constant := _anisotropic(mobility, shapes[0])) is not None:
                    return MeshFit(mobility, parameters, time, constant, road_diffusion)
            elif mesh.dimension == 2:
                return MeshFit(mobility, parameters, time, None, road_diffusion)
        if mobility.kind == "roads" and name in infected:
            break
    return None


def _probed(mobility: Mobility, probe: Probe) -> Array:
    """Return the tensor at each trial, (trials, n, n)."""
    size = round(len(mobility.entries) ** 0.5)
    entries = np.broadcast_arrays(*(probe.value(entry) for entry in mobility.entries))
    return np.stack(entries, axis=-1).reshape(-1, size, size)


def _shapes(tensors: Array) -> Array:
    with np.errstate(all="ignore"):
        return tensors / np.trace(tensors, axis1=1, axis2=2)[:, None, None]


def _anisotropic(mobility: Mobility, shape: Array) -> Array | None:
    try:
        mobility.matrix(list(shape.ravel()))
    except InputError:
        return None  # the solver refuses it, if it is ever other than 0
    least, greatest = np.linalg.eigvalsh(shape)[[0, -1]]
    if least <= LEAST_EIGENVALUE * greatest or np.isclose(least, greatest, rtol=_ISOTROPIC, atol=0):
        return None
    return shape / least


def _first_moving_time(mobility: Mobility, parameters: Parameters, end: float) -> float:
    """Return the first moment at which the tensor is not 0, as it is while nobody may move."""

    def moments() -> Iterator[float]:
        tables = [leaf for leaf in parameters.leaves.values() if isinstance(leaf, TimeLeaf)]
        listed = [time for table in tables for time in table.times if 0 < time < end]
        for time in sorted([*listed, *np.linspace(0, end, _SEARCHED_TIMES).tolist()]):
            # Just after it, so that `t > 0` holds from the start.
            yield time * (1 + 1e-12) + 1e-100

    return next((t for t in moments() if _probed(mobility, Probe(parameters, t)).any()), 0.0)

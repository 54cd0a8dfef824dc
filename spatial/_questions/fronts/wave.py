"""A travelling wave u(z), z = x − c·t, as a boundary value problem: D·u″ + (c − v)·u′ + f(u) = 0.

Far ahead u is the disease-free state and a trace of infection, which fixes the wave's place.
Far behind u′ = 0, so the state there is a result, and a pulse is found as well as a front.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from spatial._questions.fronts.kinetics import Kinetics, NoTheoryError
from spatial._questions.fronts.medium import Medium

Array = NDArray[np.float64]

# Lengths in units of the leading edge's 1/λ.
_AHEAD, _BEHIND, _MOST_BEHIND, _SPACING = 35, 50, 500, 0.03
_MOST_STEPS = 300
# Shares of the largest density: a step is refused if it goes further below 0 or moves more than
# these, and the wave is found once a step that is as good as Newton's moves less than `_SETTLED`.
_MOST_NEGATIVE, _MOST_MOVE, _SETTLED = 1e-6, 0.3, 1e-9
# A step is as good as Newton's if the front would travel so many times 1/λ in it.
_NEWTON_STEP = 1e4


@dataclass(frozen=True)
class Wave:
    """`densities` is (compartments, points)."""

    speed: float
    z: Array
    densities: Array


def travelling_wave(
    kinetics: Kinetics, medium: Medium, speed: float, decay: float, ahead: Array, behind: Array
) -> Wave:
    """Solve by second-order differences, and implicit steps that grow into Newton's method.

    Args:
        decay: The λ of this speed.
        ahead: The disease-free state.
        behind: A guess of the state behind the front.
    """
    diffusion, relative = medium.diffusion, speed - medium.drift
    if (pace := relative.min()) <= 0:
        raise NoTheoryError("the front does not move into every compartment")
    # A compartment that diffuses faster than the infected takes longer to settle.
    length = min(_BEHIND + 20 * np.sqrt(diffusion.max() * decay / pace), _MOST_BEHIND)
    z = np.arange(-length, _AHEAD, _SPACING) / decay
    state = ahead[:, None] + (behind - ahead)[:, None] / (1 + np.exp(decay * z))
    pairs = zip(diffusion, relative, strict=True)
    transport = sparse.block_diag([_transport(z, *pair) for pair in pairs], "csr")
    free = np.tile(z < z[-1], len(ahead))
    identity, step = sparse.eye_array(state.size), 0.5 / (pace * decay)
    for _ in range(_MOST_STEPS):
        residual = transport @ state.ravel() + kinetics.change(state).ravel()
        matrix = sparse.csr_array(identity / step - transport - _jacobian(kinetics, state))
        move = np.zeros(state.size)
        move[free] = spsolve(matrix[free][:, free], residual[free])
        moved, largest = state + move.reshape(state.shape), state.max()
        if not (
            moved.min() > -_MOST_NEGATIVE * largest and np.abs(move).max() < _MOST_MOVE * largest
        ):
            step /= 3
            continue
        state, step = moved, 2 * step
        if np.abs(move).max() < _SETTLED * largest and step * pace * decay > _NEWTON_STEP:
            return Wave(speed, z, state)
    raise NoTheoryError(f"the search for a wave of speed {speed:.6g} did not converge")


def _transport(z: Array, diffusion: float, speed: float) -> sparse.csr_array:
    """Return D·d²/dz² + c·d/dz. Where D is small, d/dz looks ahead, whence the medium comes."""
    shape, spacing = (len(z), len(z)), z[1] - z[0]
    second = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=shape).tolil()
    second[0, 1] = 2
    if 2 * diffusion >= speed * spacing:
        first = sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=shape).tolil()
        first[0, 1] = 0
    else:
        first = sparse.diags_array([-1.5, 2, -0.5], offsets=[0, 1, 2], shape=shape).tolil()
        first[-2, -2:] = -1, 1
    return sparse.csr_array(diffusion / spacing**2 * second + speed / spacing * first)


def _jacobian(kinetics: Kinetics, state: Array) -> sparse.csr_array:
    blocks = np.zeros((len(state), *state.shape))
    for transfer in kinetics.transfers:
        for column, name in enumerate(kinetics.names):
            slope = kinetics.value(transfer.rate.derivative(name), state)
            for end, sign in transfer.ends:
                blocks[end, column] += sign * slope
    return sparse.block_array(
        [[sparse.diags_array(b) for b in row] for row in blocks], format="csr"
    )

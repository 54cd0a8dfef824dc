"""Draws from the normal approximation round the mode, checked and corrected."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from epifield._inference.mode import Mode
from epifield._inference.posterior import FAILURES
from epifield._inference.workers import Workers, generator

Array = NDArray[np.float64]

# Importance weights are reliable up to this Pareto shape (Vehtari et al. 2024).
_RELIABLE_SHAPE = 0.7
_LEAST_EFFECTIVE_SHARE = 0.1
# With so even weights, the shape is that of their tiny differences.
_NEARLY_ALL_EFFECTIVE = 0.9
# Weights that differ by less than this need no Pareto fit, which they would confuse.
_EVEN_WEIGHTS = 0.1
_FEWEST_FOR_A_TAIL = 30


@dataclass(frozen=True)
class Draws:
    """Attributes:
    z: (draws, unknowns), one chain after the other.
    check: The entries of the summary that tell how far they can be trusted.
    """

    z: Array
    check: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    chains: int = 1


def laplace_draws(mode: Mode, count: int, seed: int, workers: Workers) -> Draws:
    """Resample normal draws by their importance if that is reliable, or else bend them.

    Where the model is not linear, the data's ridge is curved, and a normal draw leaves it. One
    Gauss-Newton step then brings its signal back to where the linear model would have it.
    """
    posterior, curvature = mode.posterior, mode.curvature

    def one(number: int) -> tuple[Array, Array, float, str]:
        unit = generator(seed, "draw", number).standard_normal(len(mode.z))
        z = mode.z + (offset := curvature.offset(unit))
        try:
            signal = posterior.signal(z)
        except FAILURES as failure:
            return z, z, -math.inf, f" One fails so: {failure}"
        bent = z + curvature.step_for(mode.signal + curvature.slopes @ offset - signal)
        return z, bent, posterior.log_density(z, signal) + float(unit @ unit) / 2, ""

    workers.announce(f"Taking {count:,} draws")
    found = zip(*workers.map("Draws", one, count), strict=True)
    normal, bent, log_weights, failures = map(np.array, found)
    possible = np.isfinite(log_weights)
    if possible.mean() < 0.5:
        raise RunError(
            "the model fails at most draws round the mode. Narrow the priors to values that it "
            f'can take, or set fit.method = "sampler".{max(failures)}'
        )
    shares = np.zeros(count)
    shares[possible], shape = workers.on_root(lambda: _smoothed(log_weights[possible]))
    effective = float(1 / np.sum(shares**2))
    reliable = shape < _RELIABLE_SHAPE and effective > _LEAST_EFFECTIVE_SHARE * count
    reliable |= effective > _NEARLY_ALL_EFFECTIVE * count
    check = {"method": "laplace", "reliable": bool(reliable), "pareto_k": shape}
    check |= {"effective_draws": effective, "impossible_draws": int((~possible).sum())}
    random = generator(seed, "resample")
    if reliable:
        return Draws(normal[resample(shares, random)], check)
    doubt = (
        f"The draws are a rough approximation of the posterior (Pareto k {shape:.2f}, "
        f"{effective:.0f} effective of {count}), so the intervals of parameters may be off. "
        'fit.method = "sampler" is exact, and far slower.'
    )
    return Draws(bent[resample(possible / possible.sum(), random)], check, [doubt])


def resample(shares: Array, random: np.random.Generator) -> NDArray[np.int64]:
    """Choose systematically, which repeats no more than it must, and then shuffle."""
    marks = (np.arange(len(shares)) + random.uniform(0.01, 0.99)) / len(shares)
    return random.permutation(np.searchsorted(np.cumsum(shares), marks))


def _smoothed(log_weights: Array) -> tuple[Array, float]:
    from arviz_stats.base import array_stats

    log_weights, shape = log_weights - log_weights.max(), 0.0
    if len(log_weights) < _FEWEST_FOR_A_TAIL:
        shape = math.inf
    elif np.ptp(log_weights) > _EVEN_WEIGHTS:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            # It is written for leave-one-out likelihoods, whose inverses are the weights.
            smoothed, shape = array_stats.psislw(-log_weights)
        log_weights = smoothed if np.isfinite(smoothed).all() else log_weights
    weights = np.exp(log_weights)
    return weights / weights.sum(), float(np.nan_to_num(shape, nan=math.inf, posinf=math.inf))

"""Draws by the No-U-Turn sampler of Mici, in coordinates that the curvature makes round."""

import logging
import math

import numpy as np
from numpy.typing import NDArray

from epifield._inference.draws import Draws
from epifield._inference.mode import Mode
from epifield._inference.workers import Workers, generator

Array = NDArray[np.float64]

CHAINS = 4
_LEAST_WARM_UP, _TREE_DEPTH, _ACCEPTANCE = 100, 8, 0.85
_MIXED, _ENOUGH_EFFECTIVE, _FEW_DIVERGENCES = 1.05, 100, 0.01
_MOST_ADAPTED = 40


def sampler_draws(mode: Mode, count: int, seed: int, workers: Workers) -> Draws:
    from arviz_stats.base import array_stats

    length = math.ceil(count / CHAINS)
    workers.announce(f"Sampling {CHAINS} chains of {length:,} draws")
    chains = workers.map("Chains", lambda k: _chain(mode, length, seed, k, workers), CHAINS)
    z, diverged = np.array([z for z, _ in chains]), sum(diverged for _, diverged in chains)
    by_unknown = z.transpose(2, 0, 1)
    r_hat, effective = array_stats.rhat(by_unknown).max(), array_stats.ess(by_unknown).min()
    reliable = r_hat < _MIXED and effective > _ENOUGH_EFFECTIVE
    reliable &= diverged <= _FEW_DIVERGENCES * count
    check = {"method": "sampler", "reliable": bool(reliable), "r_hat": float(r_hat)}
    check |= {"effective_draws": float(effective), "divergences": diverged}
    doubt = (
        f"The sampler has not converged (R-hat {r_hat:.3f}, {effective:.0f} effective draws, "
        f"{diverged} divergences). Raise fit.draws, or narrow the priors."
    )
    return Draws(z.reshape(-1, len(mode.z)), check, [] if reliable else [doubt], CHAINS)


def _chain(mode: Mode, length: int, seed: int, number: int, workers: Workers) -> tuple[Array, int]:
    import mici

    posterior, curvature, gradients = mode.posterior, mode.curvature, 0

    def cost(x: Array) -> float:
        return -posterior.log_density(mode.z + curvature.offset(x))

    def slope_and_cost(x: Array) -> tuple[Array, float]:
        nonlocal gradients
        gradients += 1
        workers.report(f"Chain {number + 1} of {CHAINS}: {gradients:,} gradients")
        value, gradient = posterior.log_density_and_gradient(mode.z + curvature.offset(x))
        return -curvature.offset_back(gradient), -value

    random = generator(seed, "chain", number)
    start = random.standard_normal(len(mode.z))
    while cost(start) > -mode.log_density + 2 * len(start) + 10:
        start /= 2
    system = mici.systems.EuclideanMetricSystem(cost, grad_neg_log_dens=slope_and_cost)
    sampler = mici.samplers.DynamicMultinomialHMC(
        system, mici.integrators.LeapfrogIntegrator(system), random, max_tree_depth=_TREE_DEPTH
    )
    adapters = [mici.adapters.DualAveragingStepSizeAdapter(_ACCEPTANCE)]
    if len(start) <= _MOST_ADAPTED:
        adapters.append(mici.adapters.OnlineCovarianceMetricAdapter())
    # It logs each divergence, and those are counted here.
    logging.getLogger("mici").setLevel(logging.ERROR)
    warm_up = max(length, _LEAST_WARM_UP)
    with np.errstate(all="ignore"):
        _, traces, statistics = sampler.sample_chains(
            warm_up, length, [start], adapters=adapters, display_progress=False
        )
    z = mode.z + curvature.offset(traces["pos"][0].T).T
    return z, int(statistics["diverging"][0].sum())

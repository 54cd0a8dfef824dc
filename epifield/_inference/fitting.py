"""A whole fit: the mode, the draws, and how both agree with the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from epifield._inference.diagnosis import Agreement, open_groups, prior_warnings
from epifield._inference.draws import Draws, laplace_draws
from epifield._inference.keys import FitKeys
from epifield._inference.mode import STEP_BIAS, Mode
from epifield._inference.posterior import FAILURES, Posterior
from epifield._inference.sampler import sampler_draws
from epifield._inference.workers import Workers, generator

Array = NDArray[np.float64]

# So many draws are run again to compare with the data, each giving several sets of data.
_COMPARED, _REPLICATES_EACH = 100, 10


@dataclass(frozen=True)
class Fitted:
    """Attributes:
    replicates: Data such as the draws give, (sets, data).
    """

    mode: Mode
    draws: Draws
    replicates: Array
    agreements: list[Agreement]
    warnings: list[str]

    @property
    def posterior(self) -> Posterior:
        return self.mode.posterior

    def spread_out(self, count: int) -> Array:
        """Return at most so many of the draws, from all the chains."""
        return evenly(self.draws.z, count)

    def spread_out_rows(self, count: int) -> Array:
        return evenly(np.arange(len(self.draws.z)), count)

    def summary(self) -> dict[str, Any]:
        mode = self.mode
        return {
            "converged": mode.converged,
            "log_density": mode.log_density,
            "unknowns": len(mode.z),
            "data": len(mode.signal),
            "gradients": mode.gradients,
            "draws": len(self.draws.z),
            "approximation": self.draws.check,
            "inside_90": {item.stream.name: item.share_inside for item in self.agreements},
            "not_told_apart": open_groups(mode),
            "steps": len(mode.posterior.ends) - 1,
            "step_bias": mode.step_bias,
        }


def draw_round(mode: Mode, keys: FitKeys, workers: Workers) -> Fitted:
    """Take the draws, and compare them with the data."""
    posterior = mode.posterior
    method = sampler_draws if keys.method == "sampler" else laplace_draws
    draws = method(mode, keys.draws, keys.seed, workers)
    compared = evenly(draws.z, _COMPARED)

    def replicate(number: int) -> Array:
        z, random = compared[number], generator(keys.seed, "replicate", number)
        signal = posterior.signal(z)
        return np.array([posterior.replicate(z, signal, random) for _ in range(_REPLICATES_EACH)])

    warnings = [*search_warnings(mode), *draws.warnings, *prior_warnings(mode)]
    sets = run_draws(workers, "Comparing with the data", replicate, len(compared), warnings)
    replicates = np.concatenate(sets)
    own_replicates = (own for _, own in posterior.by_stream(replicates))
    agreements = [
        Agreement.of(stream, signal, next(own_replicates))
        for stream, signal in posterior.by_stream(mode.signal)
    ]
    warnings += [text for agreement in agreements for text in agreement.misses()]
    return Fitted(mode, draws, replicates, agreements, warnings + _range_warnings(mode))


def run_draws[Result](
    workers: Workers, stage: str, task: Callable[[int], Result], count: int, warnings: list[str]
) -> list[Result]:
    """Do a task for each draw. Where the model fails, another draw's result stands in."""

    def attempt(number: int) -> Result | Exception:
        try:
            return task(number)
        except FAILURES as failure:
            return failure.with_traceback(None)

    results = workers.map(stage, attempt, count)
    good = [result for result in results if not isinstance(result, Exception)]
    if failures := [result for result in results if isinstance(result, Exception)]:
        text = (
            f"{stage}: the model failed at {len(failures)} of {count} draws, as in: {failures[0]}"
        )
        if len(failures) > len(good):
            raise RunError(text)
        warnings.append(f"{text} Other draws stand in for those.")
    return good + good[: len(failures)]


def evenly(items: NDArray[Any], count: int) -> NDArray[Any]:
    return items[np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]


def search_warnings(mode: Mode) -> list[str]:
    found = []
    if not mode.converged:
        advice = "Go on with --resume, raise fit.starts, or narrow the priors."
        if failure := _failure_uphill(mode):
            advice = f"The data ask for values that the model cannot take: {failure}"
        found.append(
            f"The search has not converged: the log-density might still rise by {mode.gain:.2g}. "
            + advice
        )
    if mode.step_bias > 2 * STEP_BIAS:
        found.append(
            f"The time steps may bias an estimate by up to {mode.step_bias:.2g} of its standard "
            f"deviations. Set a time.step below {max(np.diff(mode.posterior.ends)):.3g}."
        )
    return found


def _failure_uphill(mode: Mode) -> Exception | None:
    """Return what stops the model a tenth of the way to where the curvature puts the mode."""
    posterior, curvature = mode.posterior, mode.curvature
    _, gradient = posterior.log_density_and_gradient(mode.z)
    try:
        posterior.signal(mode.z + curvature.offset(curvature.offset_back(gradient)) / 10)
    except FAILURES as failure:
        return failure
    return None


def _range_warnings(mode: Mode) -> list[str]:
    """Tell of an `of` that leaves the range which its kind of data can have."""
    posterior, found = mode.posterior, []
    tally, values = posterior.tally(mode.z), posterior.unknowns.values(mode.z)
    for stream in posterior.streams:
        expected, where = stream.raw_expected(tally, values), stream.reporting.key_of("of")
        if stream.kind == "counts" and expected.min() < -1e-6 * np.abs(expected).max():
            found.append(
                f"{where}: falls in some periods, which count as having none. Counts are the rise "
                'of a running total, such as "cases"; for a level, use kind = "measurement".'
            )
        if (share := np.max(stream.reported(values))) > 1:
            found.append(
                f"{stream.reporting.key_of('reported')}: comes to {share:.3g}, so more are counted "
                "than there are. A share of 30% is written 0.3."
            )
        if stream.kind == "survey" and not -1e-9 <= expected.min() <= expected.max() <= 1 + 1e-9:
            found.append(f"{where}: leaves the range from 0 to 1, and is held at its ends there.")
    return found

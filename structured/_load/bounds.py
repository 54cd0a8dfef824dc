"""The bounds of the 2014 paper, where their hypotheses hold."""

import math

from structured._load.model import LoadModel
from structured._model import Findings


def add_bounds(model: LoadModel, found: Findings) -> None:
    """Add R₋ ≤ R₀ ≤ R₊, and the bound of Theorem 3.6 on the total infected in the long run.

    R₋ = γ·inf β/(μ₀·sup μ),    R₊ = γ·sup β/μ₀²,
    liminf ∫I ≥ αγμ₀/(sup μ·(μ₀² + αμ₀ + γ·sup β)).
    """
    host, rate = model.host, model.parameters.rate
    influx, mortality, contamination = host.influx(0), host.mortality(0), host.contamination(0, 0)
    least_beta, most_beta = model.samples.bounds(rate("transmission"))
    least_mu, most_mu = model.samples.bounds(rate("infected_mortality"))
    outside = _first(
        (bool(host.varying), "it assumes rates that are constant in time"),
        (host.birth(0) > 0, "it assumes an influx and no births"),
        (mortality == 0, "it assumes mortality > 0"),
        (least_mu < mortality * (1 - 1e-12), "it assumes infected_mortality ≥ mortality"),
    )
    no_threshold = found.why_not.get("R0", "")
    leak = _first(
        (not model.open_end, "it assumes no outflow, but max_load is set"),
        (most_mu == math.inf, "infected_mortality has no upper bound"),
    )
    unbounded = _first((most_beta == math.inf, "transmission has no upper bound"))
    other_source = _first(
        (not host.is_contaminated, "it is for contamination > 0"),
        (not host.is_linear, "it assumes contamination in proportion to S"),
        (model.gain != 1, "it assumes load.inflow = 'flux'"),
    )
    if reason := no_threshold or outside or leak:
        found.absent(reason, "R_minus")
    else:
        found.values["R_minus"] = influx * least_beta / (mortality * most_mu)
    if reason := no_threshold or outside or unbounded:
        found.absent(reason, "R_plus")
    else:
        found.values["R_plus"] = influx * most_beta / mortality**2
    if reason := outside or other_source or leak or unbounded:
        found.absent(reason, "persistence_bound")
    else:
        removal = mortality**2 + contamination * mortality + most_beta * influx
        found.values["persistence_bound"] = contamination * influx * mortality / (most_mu * removal)


def _first(*failures: tuple[bool, str]) -> str:
    return next((reason for failed, reason in failures if failed), "")

"""From a scenario's priors and streams to its unknowns and likelihoods."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epifield._errors import InputError
from epifield._inference.data import Data
from epifield._inference.keys import Prior
from epifield._inference.priors import POSITIVE, Centre, between, centre_of
from epifield._inference.reporting import with_known_deviations
from epifield._inference.stream import Stream
from epifield._inference.unknowns import Unknowns
from epifield._inference.variations import Extent
from epifield._model.calendar import Calendar
from epifield._model.parameters import Parameters

# The 90% intervals of the spreads that a scenario leaves out. That of a deviation is in units of
# the data's own deviation, except for a log-normal.
_OVERDISPERSION, _DEVIATION = (0.005, 2.0), (0.01, 1.0)


def check_ingredients(
    streams: Collection[str], priors: Collection[str], unused: Collection[str]
) -> None:
    """Refuse a fit with no data or no unknown, or with a prior of an `unused` parameter."""
    if not streams:
        raise InputError("data: there are none to fit. Give --data FILE, or a table [data.NAME].")
    if not priors:
        raise InputError(
            "priors: no parameter is unknown. Give one a prior, as in [priors] "
            "transmission = { between = [0.1, 1] }, which is its 90% interval."
        )
    for name in sorted(set(priors).intersection(unused)):
        raise InputError(f"priors.{name}: no formula uses this parameter.")


def unknowns_of(
    priors: Mapping[str, Prior],
    streams: Sequence[Stream],
    parameters: Parameters,
    calendar: Calendar,
    extent: Extent,
    notes: list[str],
) -> Unknowns:
    centres = {
        name: centre_of(prior, parameters.numbers[name], calendar, f"priors.{name}")
        for name, prior in priors.items()
    }
    for stream in streams:
        if stream.reporting.keys.distribution == "lognormal" and stream.data.value.min() <= 0:
            raise InputError(
                f"{stream.reporting.where}: a log-normal measurement is above 0, but one is "
                f"{stream.data.value.min():g}. Leave such cells empty, or use a normal one."
            )
        if stream.reporting.own_spread:
            centres[stream.reporting.own_spread] = _spread_prior(stream, stream.data)
    unknowns = Unknowns(centres, with_known_deviations(priors, parameters), extent, notes)
    for stream in streams:
        stream.check(unknowns)
    return unknowns


def _spread_prior(stream: Stream, data: Data) -> Centre:
    if stream.kind == "counts":
        return between(*_OVERDISPERSION, POSITIVE)
    values = data.middle if stream.kind == "arrival" else data.value
    size = float(np.std(values) or np.abs(values).max() or 1)
    size = 1.0 if stream.reporting.keys.distribution == "lognormal" else size
    return between(size * _DEVIATION[0], size * _DEVIATION[1], POSITIVE)

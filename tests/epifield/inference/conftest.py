"""A model with no solver: one row, whose counts are any function of the parameters."""

import numpy as np
import pytest

from epifield._inference.assembly import unknowns_of
from epifield._inference.data import Data
from epifield._inference.keys import Prior, StreamKeys
from epifield._inference.posterior import Posterior
from epifield._inference.reporting import parse_reporting
from epifield._inference.stream import Stream
from epifield._inference.variations import Extent
from epifield._model.calendar import Calendar
from epifield._model.flows import CompartmentModel, ModelKeys
from epifield._model.parameters import Parameters


class Curve:
    """`curve(values, times)` gives the compartment U, which counts as the cases too."""

    stops, constants = (), {}
    rows = dict.fromkeys(("U", "cases"), np.ones(1))

    def __init__(self, curve, names, end, times=None):
        self.curve, self.names, self.end, self.times = curve, names, end, times

    def runner(self, ends, times):
        return Curve(self.curve, self.names, self.end, np.array(times))

    def counts(self, values):
        return self.curve(values, self.times)[:, None, None]

    def gradient(self, values, score):
        total, slopes = score(self.counts(values))
        tiny = 1e-30  # a complex step, which is exact
        return total, {
            name: np.sum(slopes * self.counts(values | {name: value + tiny * 1j}).imag) / tiny
            for name, value in values.items()
        }


def data_at(start, end, value, tested=0.0):
    start, end, value, tested = np.broadcast_arrays(*map(np.float64, (start, end, value, tested)))
    zeros, names = np.zeros(len(value), dtype=int), np.full(len(value), "all")
    return Data(zeros, zeros - 1, start, end, value, tested, names, start.astype(str))


@pytest.fixture
def data():
    return data_at


@pytest.fixture
def posterior_of():
    def build(curve, priors, keys, data, numbers=None, step=1.0):
        end = float(np.where(np.isinf(data.end), data.start, data.end).max())
        calendar, written = Calendar(end=end), dict.fromkeys(priors, 1.0) | (numbers or {})
        model = CompartmentModel(ModelKeys(compartments=["U"], infected=["U"]), written)
        parameters = Parameters(written, calendar, model.variables)
        reporting = parse_reporting("y", StreamKeys(**keys), model, parameters, written)
        streams = [Stream(reporting, data, parameters)]
        priors = {name: Prior(**prior) for name, prior in priors.items()}
        unknowns = unknowns_of(priors, streams, parameters, calendar, Extent(end, end, 1.0), [])
        return Posterior(unknowns, streams, Curve(curve, set(parameters.unused), end), step)

    return build

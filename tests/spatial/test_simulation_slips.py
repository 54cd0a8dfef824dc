"""Slips that a script may make with a Simulation, none of which may pass in silence."""

import datetime
import sys

import numpy as np
import pytest

import spatial
from epifield import InputError

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


@pytest.fixture
def simulation(small):
    small["time"] |= {"start": datetime.date(2020, 3, 1), "unit": "days"}
    return spatial.Simulation(small)


def test_values_that_would_be_misread_are_refused(simulation):
    infected = simulation.function("I")
    for value, message in [
        (lambda x, y: 0.1 * y, "second argument is the time"),
        (2 * infected, "UFL expression"),
        (infected.x.array, "another order"),
    ]:
        with pytest.raises(InputError, match=f"parameters.care: .*{message}"):
            simulation.run({"care": value})
    with pytest.warns(UserWarning, match="initial.S: dropped"):
        simulation.run({"initial": {"I": 2}})


def test_dates_of_every_kind_and_a_saved_state(simulation):
    saved = simulation.state
    moments = [
        "2020-03-02",
        datetime.datetime(2020, 3, 2, 12),
        np.datetime64("2020-03-03T06:00:00"),
    ]
    for moment, time in zip(moments, (1, 1.5, 2.25), strict=True):
        simulation.advance(moment)
        assert simulation.time == time
    simulation.set_state(saved)
    assert simulation.state["I"] == pytest.approx(saved["I"])
    with pytest.raises(IndexError, match="an index, not a time"):
        simulation.results().frame(20)


def test_ranks_must_agree_and_one_may_print_the_totals(shell, small):
    script = f"""
from mpi4py import MPI
import epifield, spatial
rank, simulation = MPI.COMM_WORLD.rank, spatial.Simulation({small})
simulation.run(observers=[lambda own: rank or print("I", own.totals["I"])])
try:
    simulation.run({{"care": 0.1 + rank}})
except epifield.InputError as error:
    rank or print(error)
"""
    printed = shell(sys.executable, "-c", script, ranks=2).stdout
    assert printed.count("I ") == 5
    assert "parameters.care: differs between the ranks" in printed

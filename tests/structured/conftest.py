import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from structured._analysis.report import report
from structured._api import prepare
from structured._general.analysis.report import report as general_report
from structured._general.analysis.search import Search
from structured._general.evaluation import Evaluator
from structured._simulation.march import March
from structured._simulation.step_choice import choose_stepper

ROOT = Path(__file__).parents[2]


def _overrides(settings):
    """`influx=7` is a parameter, `time__end=5` another key, and `scheme` stands alone."""
    return {
        key
        if key == "scheme"
        else key.replace("__", ".")
        if "__" in key
        else f"parameters.{key}": value
        for key, value in settings.items()
    }


@pytest.fixture(scope="session")
def verification():
    """The exact solutions and reference values behind the manual's verification table."""
    return SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "verify_structured.py")))


@pytest.fixture(scope="session")
def build():
    return lambda source, **settings: prepare(source, _overrides(settings))[1]


@pytest.fixture(scope="session")
def analysed(build):
    return lambda source, **settings: report(build(source, **settings)).summary


@pytest.fixture(scope="session")
def simulate():
    def simulate(source, **settings):
        scenario, model = prepare(source, _overrides(settings))
        march = March(choose_stepper(scenario, model)[0], scenario.time.outputs())
        frames = list(march)
        return SimpleNamespace(
            time=march.times,
            frames=frames,
            edges=march.stepper.edges,
            balance_error=march.balance_error,
            minimum=march.stepper.ledger.minimum,
            **{name: np.array([f.columns[name] for f in frames]) for name in frames[0].columns},
        )

    return simulate


@pytest.fixture
def write(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return write


@pytest.fixture(scope="session")
def general(build):
    """Builds, analyses and runs general models in memory."""

    def analyse(source, **settings):
        return general_report(Search(build(source, **settings))).summary

    def run(source, **settings):
        evaluator = Evaluator(build(source, **settings))
        course = evaluator.course()
        assert course.minimum >= 0
        assert course.balance_error < 1e-11
        course.error = evaluator.error
        return course

    def model(compartments, infected, flows, **tables):
        """A flow is written "S>I: rate", or as its keys."""

        def keys(flow):
            if isinstance(flow, dict):
                return flow
            ends, rate = flow.split(": ")
            given = dict(zip(("from", "to"), ends.split(">"), strict=True)) | {"rate": rate}
            return {key: value for key, value in given.items() if value}

        lists = {"compartments": compartments.split(), "infected": infected.split()}
        return {"model": lists | {"flows": [keys(flow) for flow in flows]}, **tables}

    return SimpleNamespace(analyse=analyse, run=run, model=model)

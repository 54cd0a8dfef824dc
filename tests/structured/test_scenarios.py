import pytest

import structured
from epifield import InputError, RunError
from structured._scenario import EXAMPLES


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_runs_as_a_file_elsewhere(path, write, simulate):
    copy = write(path.read_text(encoding="utf-8"), "mine.toml")
    assert structured.load(copy) == structured.load(path.stem)
    if not isinstance(structured.load(copy).model, str):
        return  # the general ones are run in test_general_commands.py
    run = simulate(copy, time__end=2)
    assert run.I[-1] > 0 and run.minimum >= 0 and run.balance_error < 1e-12


@pytest.mark.parametrize(
    ("source", "key", "value", "message"),
    [
        ("scrapie", "parameters.influks", 7, "influks.*Did you mean 'influx'"),
        ("scrapie", "parameters.influx", -1, "parameters.influx: cannot be negative"),
        ("scrapie", "parameters.influx", float("nan"), "parameters.influx.*finite"),
        ("scrapie", "parameters.influx", 1e300, "beyond the limit"),
        ("scrapie", "parameters.influx", True, "parameters.influx: give a number"),
        ("scrapie", "parameters.influx", "i", "depends on i; it may depend only on t"),
        ("scrapie", "parameters.influx", "2 * influx", "in a circle"),
        ("scrapie", "parameters.transmission", "0.1 - i", "negative, but is .* at i = "),
        ("scrapie", "parameters.transmission", "sqrt(5 - i)", "finite number, but is nan at i = 5"),
        ("scrapie", "parameters.transmission", "betta * i", "unknown name 'betta'"),
        ("scrapie", "parameters.transmission", "i", "max_load: is needed"),
        ("scrapie", "parameters.load_growth", 0, "must be positive"),
        ("scrapie", "parameters.load_growth", None, "'load_growth' is required"),
        ("scrapie", "parameters.max_load", 0.001, "must lie between"),
        ("scrapie", "parameters.initial_load", 0, "zero at every load"),
        ("scrapie", "parameters.initial_load", 1, "does not fall off"),
        ("scrapie", "parameters.t", 1, "variable of the model"),
        ("scrapie", "initial.L", 1, "only S and I"),
        ("scrapie", "load.step", 1, "for scheme = 'upwind'"),
        ("scrapie", "time.every", 1e-9, "10,000 frames"),
        ("scrapie", "format_version", 2, "format_version is 2"),
        ("flock-1", "initial.S", None, "initial.S: give a number"),
        ("sil", "parameters.vertical", 1.5, "cannot exceed 1"),
        ("sil", "parameters.contacts", "a - sigma", "negative.*at a = .*, sigma = "),
        ("sil", "parameters.mortality", "1 + sin(1e6 * a)", "swing too often"),
        ("sil", "parameters.mortality", lambda a, b: a, "takes 2 argument"),
        ("sil", "parameters.mortality", lambda a: {}["x"], "fails at a = .*KeyError"),
        ("sil", "parameters.mortality", {"table": "none.csv"}, "none.csv: no such file"),
        ("sil", "parameters.mortality", {"table": "bundled:chad"}, "no bundled table"),
        ("sil", "parameters.fertility", "births.csv", "a file is given as"),
        ("sil", "scheme", "upwind", "load model only"),
        ("sil-mali", "time.unit", "season", "cannot convert"),
    ],
)
def test_bad_input_is_named_before_any_work(source, key, value, message):
    with pytest.raises(InputError, match=message):
        structured.load(source, {key: value})


@pytest.mark.parametrize(
    ("source", "overrides"),
    [
        ("scrapie", {"time.step": 1e-9}),
        ("scrapie", {"parameters.load_growth": 1e-12}),
        ("scrapie", {"scheme": "upwind", "load.step": 1e-9}),
        ("sil", {"time.step": 1e-3, "parameters.contacts": "abs(a - sigma)"}),
        ("sil", {"time.end": 1e13, "time.every": 1e12}),
    ],
)
def test_too_large_a_run_is_refused_and_writes_nothing(source, overrides, tmp_path):
    with pytest.raises(InputError, match="limit"):
        structured.run(source, tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()


def test_a_start_without_a_disease_free_state_is_never_silent(tmp_path, simulate):
    overrides = {"parameters.fertility": 0.1, "time.end": 2, "output.figures": False}
    summary = structured.run("sil", tmp_path, overrides=overrides).summary
    assert summary["R0"] is None and "recruitment alone" in summary["notes"][0]
    with pytest.raises(InputError, match=r"initial\.S: give a total"):
        simulate("sil", recruitment=0)


def test_a_table_can_be_set_over_a_formula(write):
    scenario = structured.load("sil", {"parameters.mortality.table": write("age,x\n0+,1\n")})
    assert scenario.parameters["mortality"].table.name == "table.csv"


def test_a_step_longer_than_the_transit_is_shortened(simulate):
    run = simulate("scrapie", load_growth=1e4, time__end=1, time__step=0.1)
    assert run.edges[-1] < 1e20 and run.balance_error < 1e-12


def test_overflow_is_an_error(simulate):
    with pytest.raises(RunError, match="outgrows floating point"):
        simulate("scrapie", birth=20, time__step=0.1)


def test_keys_may_be_in_any_case():
    written = {"Model": "Age", "PARAMETERS": {"Max Age": 5, "Mortality": 1}, "initial": {"s": 9}}
    plain = {"model": "age", "parameters": {"max_age": 5, "mortality": 1}, "initial": {"S": 9}}
    assert structured.load(written) == structured.load(plain)

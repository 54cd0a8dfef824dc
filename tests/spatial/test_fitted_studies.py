"""Studies on a fit of two even zones that do not mix, so each draw has a known final size."""

import copy
import datetime
import shutil
import sys
import tomllib

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import integrate, optimize

import spatial
from epifield import InputError
from epifield._errors import RunError
from spatial._questions.compare.own_names import with_own_names

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
START, PEOPLE, FIRST, DRAWS = datetime.date(2030, 3, 4), 50_000, 1e-3, 10
LEVELS = {"low": 0.05, "median": 0.5, "high": 0.95}
ZONES = [
    {"name": name, "points": [[x, 0], [x + 10, 0], [x + 10, 5], [x, 5]]}
    for name, x in {"West": 0, "East": 10}.items()
]
SCENARIO = {
    "model": {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": [
            {"from": "S", "to": "I", "rate": "transmission * S * I / 1000"},
            {"from": "I", "to": "R", "rate": "care * I"},
        ],
    },
    # This gives each zone its own nodes on the border.
    "contacts": {"I_zone": {"of": "I", "total": "zones"}},
    "parameters": {"transmission": 0.3, "care": 0.2, "share": 0.02},
    "initial": {"S": 999, "I": 1},
    "mesh": {"shape": "rectangle", "bounds": [[0, 20], [0, 5]], "size": 5, "zones": ZONES},
    "time": {"unit": "days", "end": 120, "every": 120, "step": 0.25},
    "output": {"figures": False},
    "data": {"cases": {"reported": "share", "overdispersion": 0}},
    "priors": {"transmission": {"between": [0.2, 1]}, "share": {"between": [0.01, 0.04]}},
    "fit": {"draws": 40},
}


def final_size(transmission, care=0.2):
    """Return one zone's cases, from the final-size equation."""

    def excess(left):
        return np.log(left / (1 - FIRST)) + transmission / care * (1 - left)

    return PEOPLE * (1 - FIRST - optimize.brentq(excess, 1e-9, 1 - FIRST, xtol=1e-14))


def cases_by(times, transmission, care=0.2):
    """Return one zone's cases up to each time, with one transmission before each."""
    state, found = [1 - FIRST, FIRST], []
    for start, end, rate in zip([0, *times], times, transmission, strict=False):
        state = integrate.solve_ivp(
            lambda _, y, b=rate: [-b * y[0] * y[1], (b * y[0] - care) * y[1]],
            [start, end], state, rtol=1e-9, atol=1e-13,
        ).y[:, -1]  # fmt: skip
        found.append(PEOPLE * (1 - FIRST - state[0]))
    return np.array(found)


def fitted(folder, changes=None, overrides=None):
    """Return a scenario with its data, and the folder of its fit."""
    weekly = np.diff(cases_by([7, 14, 21], [0.5] * 3), prepend=0)
    rows = [
        (zone["name"], START + datetime.timedelta(weeks=week), round(0.02 * count))
        for zone in ZONES
        for week, count in enumerate(weekly)
    ]
    pd.DataFrame(rows, columns=["place", "date", "count"]).to_csv(folder / "data.csv", index=False)
    scenario = copy.deepcopy(SCENARIO)
    scenario["fit"]["data"] = str(folder / "data.csv")
    scenario["priors"] |= changes or {}
    return scenario, spatial.fit(scenario, folder / "fit", overrides=overrides).folder


def drawn(folder, name="transmission", group="posterior"):
    with xarray.open_datatree(folder / "draws.nc") as tree:
        values = tree[group][name].values
    values = values[0] if group == "posterior" else values
    return values[np.linspace(0, len(values) - 1, DRAWS).round().astype(int)]


def compare(scenario, folder, out, variants, **overrides):
    table = {"fit": str(folder), "draws": DRAWS, "variants": variants}
    return spatial.compare(scenario, out, overrides={"compare": table, **overrides})


def by_draw(results, variant, column="cases"):
    table = results.to_pandas("draws").reset_index()
    return table[table["variant"] == variant][column].to_numpy()


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("plain"))


def test_cases_averted_are_paired_final_sizes(fit, tmp_path):
    scenario, folder = fit
    variants = {
        "less": {"transmission": "0.8 * transmission"},
        "set": {"transmission": 0.4},
        "care": {"care": 0.25},
        "west": {"transmission": {"zones": {"West": "transmission / 1.25"}}},
    }
    sizes = {
        "less": lambda b: 2 * final_size(0.8 * b),
        "set": lambda b: 2 * final_size(0.4),
        "care": lambda b: 2 * final_size(b, 0.25),
        "west": lambda b: final_size(0.8 * b) + final_size(b),
    }
    results = compare(scenario, folder, tmp_path / "out", variants)
    table = results.to_pandas("comparison").reset_index().set_index("variant")
    mode = spatial.load(folder / "fitted.toml").parameters["transmission"]
    for name, size in sizes.items():
        averted = [2 * final_size(b) - size(b) for b in drawn(folder)]
        assert by_draw(results, name, "cases_averted") == pytest.approx(averted, abs=10)
        row = table.loc[name]
        assert row["cases_averted"] == pytest.approx(2 * final_size(mode) - size(mode), abs=10)
        for level, share in LEVELS.items():
            exact = pytest.approx(np.quantile(averted, share), abs=10)
            assert row[f"cases_averted_{level}"] == exact
            assert results.summary["cases_averted_intervals"][name][level] == exact
        assert row["cases_averted_high"] - row["cases_averted_low"] > 200
    assert table.loc["west", "zone:East:cases_averted_high"] == pytest.approx(0, abs=1e-6)
    west = table.loc["west", "zone:West:cases_averted_low"]
    assert west == pytest.approx(table.loc["less", "cases_averted_low"] / 2)
    assert results.summary["draws"] == DRAWS


def test_the_fitted_scenario_serves_too_and_dates_are_the_fits(fit, tmp_path):
    folder = shutil.copytree(fit[1], tmp_path / "moved")
    later = {"times": [0, "2030-03-18"], "values": ["transmission", "0.5 * transmission"]}
    variants, end = {"later": {"transmission": later}}, {"time.end": 30, "time.every": 30}
    exact = [2 * cases_by([14, 30], [b, b / 2])[-1] for b in drawn(folder)]
    for number, source in enumerate([fit[0], folder / "fitted.toml"]):
        results = compare(source, folder, tmp_path / str(number), variants, **end)
        assert by_draw(results, "later") == pytest.approx(exact, rel=1e-3)
        assert not any(
            "differs" in text or "is set" in text for text in results.summary["warnings"]
        )
    again = spatial.compare(results.folder / "scenario.toml", tmp_path / "again")
    np.testing.assert_array_equal(by_draw(again, "later"), by_draw(results, "later"))


def test_without_a_fit_an_own_name_is_the_baselines_value(small, simulate, tmp_path):
    small["compare"] = {"sweep": {"care": ["2 * care", "care"]}}
    cases = spatial.compare(small, tmp_path / "out").table("comparison")["cases"]
    assert cases[1] == pytest.approx(simulate(small, {"parameters.care": 0.3}).summary["cases"])
    assert cases[2] == cases[0]


@pytest.mark.slow
def test_an_allocation_is_found_at_the_mode_and_run_on_the_draws(fit, tmp_path):
    scenario, folder = fit
    control = {"fit": str(folder), "draws": DRAWS, "among": "zones", "budget": 0.1 * 40 * 1e5}
    control |= {"prevention": {"max": 0.2}, "max_iterations": 3}
    overrides = {"control": control, "time.end": 40}
    results = spatial.optimise(scenario, tmp_path / "out", overrides=overrides)
    amounts = {"equal": [0.1, 0.1], "optimised": results.table("allocation")["prevention"]}
    for name, shares in amounts.items():
        averted = [
            sum(cases_by([40], [b])[0] - cases_by([40], [b * (1 - own)])[0] for own in shares)
            for b in drawn(folder)
        ]
        found = results.summary["cases_averted_intervals"][name]
        assert list(found.values()) == pytest.approx(np.quantile(averted, [0.05, 0.5, 0.95]), 2e-3)
    run = spatial.Simulation(results.folder / "allocated.toml").run()
    assert run.summary["cases"] == pytest.approx(results.summary["cases"], rel=1e-12)


def test_what_does_not_suit_the_fit_is_refused(fit, tmp_path):
    scenario, folder = fit
    variants, out = {"care": {"care": 0.3}}, tmp_path / "out"
    faults = {
        "another model: this one has no flow from I to R": {"model.flows.1.rate": "2 * care * I"},
        "another time.unit": {"time.unit": "weeks"},
        "other zones than this mesh's: only one of them has": {"mesh.zones.0.name": "North"},
        "starts on 2030-03-04": {"time.start": "2030-01-01"},
        "no parameter of the model is left": {"parameters.transmission": 0.3},
    }
    for message, overrides in faults.items():
        with pytest.raises(InputError, match=message):
            compare(scenario, folder, out, variants, **overrides)
    with pytest.raises(InputError, match="does not hold the results of a finished fit"):
        compare(scenario, tmp_path, out, variants)
    copied = shutil.copytree(folder, tmp_path / "copy")
    overrides = {"compare": {"fit": str(copied), "variants": variants}}
    with pytest.raises(InputError, match="holds the fit that this command reads"):
        spatial.compare(scenario, copied, overrides=overrides, overwrite=True)
    with h5py.File(copied / "draws.nc", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="format_version is 2"):
        compare(scenario, copied, out, variants)
    (copied / "draws.nc").write_text("not netCDF")
    with pytest.raises(InputError, match=r"draws\.nc: is damaged"):
        compare(scenario, copied, out, variants)
    assert not out.exists()


def test_draws_that_fail_are_left_out_aloud(fit, tmp_path):
    scenario, folder = fit
    rates, short = np.sort(drawn(folder)), {"time.end": 4, "parameters.care": 0.21}
    variants = {"edge": {"transmission": f"transmission - {rates[:2].mean()}"}}
    results = compare(scenario, folder, tmp_path / "out", variants, **short)
    assert np.isnan(by_draw(results, "edge")).sum() == 1
    warnings = " ".join(results.summary["warnings"])
    assert "failed at 1 of 10 draws" in warnings and "fitted, in parameters.care" in warnings
    mode = spatial.load(folder / "fitted.toml").parameters["transmission"]
    variants = {"narrow": {"transmission": f"1e-9 - abs(transmission - {mode})"}}
    with pytest.raises(RunError, match="narrow: the model failed at 10 of 10"):
        compare(scenario, folder, tmp_path / "none", variants, **short)


@pytest.mark.slow
def test_a_process_by_zone_is_held_after_the_data(tmp_path):
    varies = {"by": ["zone", "time"], "deviation": 0.1, "memory": 14}
    scenario, folder = fitted(tmp_path, {"transmission": {"between": [0.2, 1], "varies": varies}})
    variants = {"less": {"transmission": "0.8 * transmission"}}
    exact = [
        sum(cases_by([7, 14, 40], 0.8 * own)[-1] for own in values.T) for values in drawn(folder)
    ]
    for number, source in enumerate([scenario, folder / "fitted.toml"]):
        results = compare(source, folder, tmp_path / str(number), variants, **{"time.end": 40})
        assert by_draw(results, "less") == pytest.approx(exact, rel=1e-3)
        assert "fitted up to t = 21, and is held" in " ".join(results.summary["warnings"])


@pytest.mark.slow
def test_fields_are_drawn_on_their_own_mesh_alike_on_any_ranks(tmp_path, shell, toml):
    varies = {"by": "field", "deviation": 0.2, "length": 15}
    _, folder = fitted(tmp_path, {"transmission": {"between": [0.2, 1], "varies": varies}})
    folder = shutil.copytree(folder, tmp_path / "moved")
    scenario = tomllib.loads((folder / "fitted.toml").read_text())
    scenario["parameters"]["transmission"]["results"] = str(folder)  # as it leaves its folder
    scenario["output"]["figures"] = True
    variants = {"less": {"transmission": "0.8 * transmission"}}
    scenario["compare"] = {"draws": DRAWS, "variants": variants}
    command = sys.executable, "-m", "spatial", "compare", toml(scenario), "--fit", "moved"
    assert "averted, 90% interval" in shell(*command, "--out", "two", ranks=2).stdout
    one = compare(scenario, folder, tmp_path / "one", variants, **{"output.figures": False})
    assert (one.folder / "draws.csv").read_text() == (tmp_path / "two/draws.csv").read_text()
    assert (tmp_path / "two/cases.png").exists()
    simulation = spatial.Simulation(scenario, {"transmission": 0.3})
    for field, cases in zip(drawn(folder, group="fields"), by_draw(one, "less"), strict=True):
        run = simulation.run({"transmission": 0.8 * field[0].astype(float)})
        assert cases == pytest.approx(run.summary["cases"], rel=1e-9)
    with pytest.raises(InputError, match=r"fine: compare\.fit: transmission was fitted at the"):
        compare(scenario, folder, tmp_path / "fine", {"fine": {"mesh.refine": 2}})


@pytest.mark.slow
def test_a_field_from_a_coarser_mesh_is_carried_over(tmp_path):
    """The field is all but even, so a draw has the cases of its mean."""
    priors = {"transmission": {"between": [0.2, 1]}}
    priors["transmission"]["varies"] = {"by": "field", "deviation": 0.002, "length": 50}
    overrides = {"mesh.refine": 2, "fit.refine": 1, "time.end": 20}
    _, folder = fitted(tmp_path, priors, overrides)
    variants = {"care": {"care": 0.25}}
    results = compare(
        folder / "fitted.toml", folder, tmp_path / "out", variants, **{"time.end": 20}
    )
    fields = drawn(folder, group="fields")
    assert results.summary["nodes"] > fields.shape[-1]
    exact = [2 * cases_by([20], [field.mean()], 0.25)[0] for field in fields]
    assert by_draw(results, "care") == pytest.approx(exact, rel=2e-3)


def test_an_own_name_is_found_in_every_form_of_value(small):
    scenario, own = spatial.load(small), "2 * care"
    forms = [{"times": [0], "values": [own]}, {"groups": {"old": own}}, {"groups": [own, 1]}]
    for form in [own, {"value": 1, "towns": {"care": own}}, *forms]:
        variant, drawn = with_own_names(scenario, {"parameters.care": form}, ["care"])
        assert drawn == {"care": "care_before"} and variant.parameters["care_before"] == 0.15
        assert str(variant.parameters["care"]).count("2 * care_before") == 1
    assert with_own_names(scenario, {"parameters.care": "care_2"}, ["care"])[1] == {}

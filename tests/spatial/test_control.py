import math
import sys

import pytest
from scipy.optimize import brentq

from epifield import load_results
from epifield._errors import InputError
from spatial import control


@pytest.fixture
def line(small):
    small["mesh"] = {"shape": "interval", "bounds": [[0, 10]], "size": 0.05}
    small["initial"] = {"S": 2.0, "I": 0.01}
    return small


def test_least_care_for_a_ceiling_is_that_of_the_peak_of_the_ode(line, tmp_path):
    """With ρ = β/α, the peak is S₀ + I₀ − ρ − ρ·ln(S₀/ρ)."""
    line["mesh"]["size"], line["time"] = 5, {"end": 1, "step": 0.02}
    line["control"] = {"ceiling": 0.3, "until": 15}
    summary = control(line, tmp_path / "out").summary
    expected = brentq(lambda ratio: 2.01 - ratio - ratio * math.log(2 / ratio) - 0.3, 0.1, 2)
    assert summary["least_care_for_ceiling"] == pytest.approx(expected, rel=1e-4)
    assert summary["least_care_for_R0"] == pytest.approx(2, rel=1e-5)
    assert summary["R0"] == pytest.approx(2 / 0.15)


def test_a_run_keeps_under_the_ceiling_with_that_care_and_not_with_less(small, simulate, tmp_path):
    small["time"] = {"end": 6, "every": 0.25, "step": 0.25}
    results = control(small, tmp_path / "out", overrides={"control.ceiling": 0.05})
    least = results.summary["least_care_for_ceiling"]
    enough, short = (
        simulate(small, {"parameters.care": share * least}).field("I").max() for share in (1, 0.999)
    )
    assert enough <= 0.05 < short


def test_least_care_for_r0_is_the_eigenvalue_of_a_hot_patch(line, tmp_path):
    """u″·D + αS₀·u = β·u, with αS₀ = 2 for x < 3 and 0 beyond: k·tan 3k = κ·tanh 7κ."""
    line["parameters"] |= {"transmission": "x < 3.025", "care": "0.1 + 0.01 * x"}

    def mismatch(care):
        k, kappa = math.sqrt((2 - care) / 4), math.sqrt(care / 4)
        return k * math.tan(3.025 * k) - kappa * math.tanh(6.975 * kappa)

    summary = control(line, tmp_path / "out").summary
    assert summary["least_care_for_R0"] == pytest.approx(brentq(mismatch, 1.0, 1.999), rel=1e-3)
    assert summary["share_at_risk"] == pytest.approx(0.3025)


@pytest.mark.parametrize(("eta", "holds"), [(0, False), (40, True)])
def test_condition_9_takes_the_worst_over_space_and_time(line, tmp_path, eta, holds):
    line["parameters"]["transmission"] = "0.2 + 0.03 * x"
    line["parameters"]["care"] = {"times": [0, 1, 3], "values": [1.5, "0.7 + x", 0.01]}
    line["control"] = {"eta": eta, "ceiling": 0.1, "until": 3}
    results = control(line, tmp_path / "out")
    assert results.summary["condition"] == pytest.approx(math.exp(-eta * 0.2 * 0.1) - 0.7)
    assert results.summary["condition_holds"] is holds
    x = results.points[:, 0]
    expected = 0.4 + 0.06 * x - (0.7 + x).clip(max=1.5)
    assert results.frame()["local_growth"] == pytest.approx(expected)


def test_each_town_is_judged_on_its_own(tmp_path):
    given = {"parameters.care_1": 0.2, "parameters.care_2": 0.25, "mesh.refine": 0.5}
    results = control("two-towns", tmp_path / "out", overrides=given | {"output.figures": False})
    table = results.table("criterion")
    assert list(table["place"]) == ["everywhere", "Town 1", "Town 2"]
    assert table["condition"] == pytest.approx([0.3, 0.3 - 0.2, 0.22 - 0.25])


def test_a_model_with_a_latent_stage_has_a_map_but_no_condition(line, tmp_path):
    line["model"] |= {"compartments": ["S", "E", "I", "R"], "infected": ["E", "I"]}
    line["model"]["flows"][0]["to"] = "E"
    line["model"]["flows"] += [{"from": "E", "to": "I", "rate": "E"}, {"from": "E", "rate": "E"}]
    summary = control(line, tmp_path / "out").summary
    assert summary["condition"] is None and summary["share_at_risk"] == 1
    assert summary["least_care_for_R0"] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"control.ceiling": 0.005}, r"impossible: .* already 0\.01 at the start"),
        (
            {"control.ceiling": 0.02, "model.flows.1.rate": "care * I * (t > 1)"},
            "impossible: the infected pass it even with care",
        ),
        ({"control.eta": 1}, "only together with a 'ceiling'"),
        ({"control.until": -1}, r"control\.until: should come after"),
        ({"control.care.parameter": "cure"}, "no parameter 'cure'"),
    ],
)
def test_an_impossible_ceiling_and_other_mistakes(line, tmp_path, overrides, message):
    line["mesh"]["size"], line["time"]["step"] = 5, 0.1
    with pytest.raises(InputError, match=message):
        control(line, tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()


def test_the_command(line, toml, shell, tmp_path):
    line["output"], line["mesh"]["size"] = {}, 1
    flags = ["--ceiling", "5", "--until", "2", "--eta", "1", "--out", "out"]
    done = shell(sys.executable, "-m", "spatial", "control", toml(line), *flags)
    assert "condition (9) holds" in done.stdout
    assert load_results(tmp_path / "out").summary["least_care_for_ceiling"] == 0
    assert (tmp_path / "out" / "criterion.png").exists()

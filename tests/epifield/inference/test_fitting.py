"""Whole fits of curves whose posteriors are known."""

import numpy as np
import pytest
from scipy import stats

from epifield._inference.fitting import draw_round
from epifield._inference.keys import FitKeys
from epifield._inference.mode import ModeSearch
from epifield._inference.tables import estimates
from epifield._inference.workers import Workers

NORMAL = {"distribution": "normal", "mean": 0, "deviation": 2}
MEASURED = {"kind": "measurement", "of": "U"}
TIMES = np.arange(1.0, 13)


def fit(posterior, **keys):
    keys = FitKeys(**keys)
    return draw_round(ModeSearch(posterior, keys, Workers()).find(), keys, Workers())


def line(values, times):
    return values["a"] + values["b"] * times


def test_a_linear_model_has_its_exact_posterior(posterior_of, data):
    seen = 1 + 0.5 * TIMES + np.random.default_rng(1).normal(0, 0.7, len(TIMES))
    rows, keys = data(TIMES, TIMES, seen), MEASURED | {"deviation": 0.7}
    fitted = fit(posterior_of(line, {"a": NORMAL, "b": NORMAL}, keys, rows))
    design = np.column_stack([np.ones(len(TIMES)), TIMES])
    covariance = np.linalg.inv(design.T @ design / 0.49 + np.eye(2) / 4)
    found = estimates(fitted)
    assert [found[name]["mode"] for name in "ab"] == pytest.approx(
        covariance @ design.T @ seen / 0.49, rel=1e-5
    )
    assert 4 * fitted.mode.curvature.covariance([0, 1]) == pytest.approx(covariance, rel=1e-5)
    deviations = [found[name]["deviation"] for name in "ab"]
    assert deviations == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.07)
    assert fitted.draws.check["reliable"] and fitted.warnings == []


@pytest.mark.parametrize(
    ("method", "draws"), [("laplace", 3000), pytest.param("sampler", 800, marks=pytest.mark.slow)]
)
def test_a_skewed_posterior_is_the_conjugate_one(posterior_of, data, method, draws):
    prior = {"rate": {"distribution": "gamma", "mean": 1.0, "deviation": 0.5**0.5}}
    rows = data([0, 1, 2], [1, 2, 3], [1, 0, 2])
    posterior = posterior_of(lambda v, t: v["rate"] * t, prior, {"overdispersion": 0}, rows)
    fitted, exact = (
        fit(posterior, method=method, draws=draws),
        stats.gamma(2 + 3, scale=1 / (2 + 3)),
    )
    found = estimates(fitted)["rate"]
    assert fitted.draws.check["reliable"]
    levels = exact.cdf([found["low"], found["median"], found["high"]])
    assert levels == pytest.approx([0.05, 0.5, 0.95], abs=0.035 if method == "laplace" else 0.06)


def test_importance_weights_correct_the_normal_approximation(posterior_of, data):
    """With no cases, the posterior is far from normal, and its mean is not at the mode."""
    prior, rows = {"rate": {"between": [0.01, 100]}}, data([0], [1], [0])
    posterior = posterior_of(lambda v, t: v["rate"] * t, prior, {"overdispersion": 0}, rows)
    fitted, grid = fit(posterior, draws=3000), np.linspace(-6, 3, 400)
    density = np.exp([posterior.log_density(np.array([z])) for z in grid])
    mean = grid @ density / density.sum()
    assert abs(fitted.mode.z[0] - mean) > 0.25
    assert fitted.draws.z.mean() == pytest.approx(mean, abs=0.08)


def test_a_curved_ridge_fails_the_check_and_its_parameters_are_named(posterior_of, data):
    priors = {"a": NORMAL | {"mean": 1}, "b": NORMAL | {"mean": 1}, "c": NORMAL}
    rows, keys = data(TIMES, TIMES, 3 * TIMES), MEASURED | {"deviation": 0.05}
    fitted = fit(posterior_of(lambda v, t: v["a"] * v["b"] * t, priors, keys, rows))
    text = "\n".join(fitted.warnings)
    assert not fitted.draws.check["reliable"] and 'fit.method = "sampler"' in text
    assert "cannot tell apart a and b" in text and "say little about c" in text


def test_a_model_of_the_wrong_shape_is_said_to_miss(posterior_of, data):
    times = np.arange(1.0, 41)
    rows = data(times, times, np.sin(times / 4))
    fitted = fit(posterior_of(line, {"a": NORMAL, "b": NORMAL}, MEASURED, rows), draws=200)
    assert any("data.y: the model plainly misses" in text for text in fitted.warnings)


def test_a_reported_share_above_1_is_named(posterior_of, data):
    rows, prior = data(TIMES - 1, TIMES, 30), {"rate": {"between": [0.1, 10]}}
    fitted = fit(posterior_of(lambda v, t: v["rate"] * t, prior, {"reported": 30}, rows), draws=40)
    assert any("data.y.reported: comes to 30" in text for text in fitted.warnings)


def test_a_deviation_allows_for_the_unknowns_that_follow_the_noise(posterior_of, data):
    """With half as many unknowns as data, the joint mode would put it √2 too low."""
    times, names = np.arange(1.0, 61), [f"p{k}" for k in range(30)]
    seen = np.random.default_rng(4).normal(0, 0.2, 60) + np.repeat(np.linspace(-1, 1, 30), 2)

    def steps(values, at):
        return np.array([values[name] for name in names])[np.maximum(at.astype(int) - 1, 0) // 2]

    rows = data(times, times, seen)
    fitted = fit(posterior_of(steps, dict.fromkeys(names, NORMAL), MEASURED, rows), draws=40)
    unbiased = np.sqrt(np.mean(np.diff(seen)[::2] ** 2) / 2)
    assert estimates(fitted)["y.deviation"]["mode"] == pytest.approx(unbiased, rel=0.06)


@pytest.mark.parametrize(
    "keys",
    [
        {"reported": "share * (1 + t / 9)", "delay": "lag", "overdispersion": "share / expected"},
        {"kind": "survey", "of": "share * U / (U + lag)"},
        {"kind": "measurement", "of": "U^share + lag", "distribution": "lognormal"},
        {"kind": "arrival", "of": "U", "level": "20 * share * lag"},
    ],
)
def test_the_gradient_is_that_of_the_log_density(posterior_of, data, keys):
    priors = {name: {"between": [0.2, 0.8]} for name in ("r", "share", "lag")}
    rows = data(TIMES - 1, TIMES, TIMES, tested=40)
    posterior = posterior_of(lambda v, t: np.exp(v["r"] * t), priors, keys, rows)
    z, way = np.random.default_rng(5).normal(0, 0.5, (2, posterior.unknowns.size))
    value, gradient = posterior.log_density_and_gradient(z)
    low, high = (posterior.log_density(z + h * way) for h in (-1e-6, 1e-6))
    assert value == pytest.approx(posterior.log_density(z), rel=1e-12)
    assert gradient @ way == pytest.approx((high - low) / 2e-6, rel=1e-6)

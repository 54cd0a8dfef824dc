"""Priors, likelihoods, readouts and scores against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from epifield._errors import InputError
from epifield._inference import readouts, scores
from epifield._inference.families import family_of
from epifield._inference.forecasting import SCORES_HEADER, Forecast
from epifield._inference.keys import Prior
from epifield._inference.priors import centre_of
from epifield._inference.unknowns import Unknowns
from epifield._inference.variations import Extent
from epifield._model.calendar import Calendar

CALENDAR = Calendar(end=1)


def centre(**keys):
    return centre_of(Prior(**keys), 1.0, CALENDAR, "priors.p")


def unknowns(extent, *varies, **keys):
    prior = Prior(distribution="normal", varies=list(varies), **keys)
    return Unknowns({"p": centre_of(prior, 0.0, CALENDAR, "")}, {"p": prior}, extent, [])


def covariance(found):
    """That of all a normal parameter's values, those of the future too."""
    columns = [found.value("p", z).values.ravel() for z in np.eye(found.size + found.later)]
    return np.array(columns).T @ columns


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"distribution": "uniform", "between": [-1, 3]}, stats.uniform(-1, 4)),
        ({"distribution": "normal", "mean": 2, "deviation": 3}, stats.norm(2, 3)),
        ({"distribution": "gamma", "mean": 6, "deviation": 3}, stats.gamma(4, scale=1.5)),
        ({"distribution": "beta", "mean": 0.25, "deviation": (3 / 144) ** 0.5}, stats.beta(2, 6)),
        ({"mean": np.e**0.5, "deviation": (np.e**2 - np.e) ** 0.5}, stats.lognorm(1)),
    ],
)
def test_a_prior_has_its_distribution(keys, law):
    prior = centre(**keys)
    for z in (-4, -1, 0.3, 4):
        assert prior.scale.value(prior.position(z)) == pytest.approx(law.ppf(special.ndtr(z)))


@pytest.mark.parametrize("distribution", ["lognormal", "normal", "logitnormal"])
def test_between_is_the_central_90_percent(distribution):
    prior = centre(distribution=distribution, between=[0.02, 0.7])
    ends = [prior.scale.value(prior.position(z)) for z in stats.norm.interval(0.9)]
    assert ends == pytest.approx([0.02, 0.7])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"between": [0, 1]}, "lies above 0"),
        ({"between": [2, 1]}, "lower end comes first"),
        ({"distribution": "beta", "mean": 0.5, "deviation": 0.6}, "deviation below 0.5"),
        ({"distribution": "gamma", "between": [1, 2]}, "'mean' and 'deviation'"),
    ],
)
def test_an_impossible_prior_is_refused(keys, cause):
    with pytest.raises(InputError, match=f"priors.p.*{cause}"):
        centre(**keys)


def test_processes_have_their_covariance_into_the_future():
    extent, times = Extent(seen=6, end=10, spacing=2), np.arange(0, 10, 2)
    fading = unknowns(extent, {"by": "time", "deviation": 0.5, "memory": 3})
    assert (fading.size, fading.later) == (3, 2)
    lags = np.abs(np.subtract.outer(times, times))
    assert covariance(fading) == pytest.approx(0.25 * np.exp(-lags / 3))
    walk = unknowns(extent, {"by": "time", "deviation": 0.5, "first": 2})
    assert covariance(walk) == pytest.approx(4 + 0.25 * np.minimum.outer(times, times) / 2)


def test_a_field_has_its_deviation_and_length():
    points = np.random.default_rng(1).uniform(0, 60, (150, 2))
    field = unknowns(Extent(1, 1, 1, points=points), {"by": "field", "deviation": 2, "length": 15})
    squared = np.sum((points[:, None] - points) ** 2, axis=2)
    assert covariance(field) == pytest.approx(4 * np.exp(-squared / (2 * 15**2)), abs=0.15)


def test_gradients_go_back_through_any_mixture_of_effects():
    prior = Prior(
        between=[0.5, 2],
        varies=[
            {"by": "time", "deviation": 0.3, "every": 2},
            {"by": ["zone", "time"], "deviation": 0.4, "memory": 2, "every": 3},
            {"by": "zone", "deviation": 0.2},
        ],
    )
    extent = Extent(7, 12, 1, ["A", "B"])
    found = Unknowns({"p": centre_of(prior, 1, CALENDAR, "")}, {"p": prior}, extent, [])
    random = np.random.default_rng(2)
    z, way = random.standard_normal((2, found.size))
    weights = random.standard_normal(found.value("p", z).values.shape)
    low, high = (np.sum(weights * found.value("p", z + h * way).values) for h in (-1e-6, 1e-6))
    assert found.pull_back(z, {"p": weights}) @ way == pytest.approx((high - low) / 2e-6)


def test_likelihoods_are_scipys(data):
    seen, mean = np.array([0.0, 3, 40, 9000]), np.array([0.5, 5, 30, 8000])
    rows = data(0, 1, seen, tested=10_000)

    def density(kind, expected, spread, distribution=None, rows=rows):
        family = family_of(kind, distribution)
        return family.log_density(rows, expected, spread)

    binomial = stats.nbinom.logpmf(seen, 4, 4 / (4 + mean))
    assert density("counts", np.log(mean), 0.25) == pytest.approx(binomial)
    assert density("counts", np.log(mean), 0.0) == pytest.approx(stats.poisson.logpmf(seen, mean))
    survey = stats.binom.logpmf(seen, 10_000, mean / 1e4)
    assert density("survey", special.logit(mean / 1e4), 0.0) == pytest.approx(survey)
    assert density("measurement", mean, 7.0) == pytest.approx(stats.norm.logpdf(seen, mean, 7))
    positive, law = data(0, 1, seen + 1), stats.lognorm(0.3, scale=mean)
    logged = density("measurement", np.log(mean), 0.3, "lognormal", positive)
    assert logged == pytest.approx(law.logpdf(seen + 1))
    times, law = data([1, 4, 5, 90], [2, 4, np.inf, 91], 1), stats.norm(3, 2)
    expected = [np.log(law.cdf(2) - law.cdf(1)), law.logpdf(4), law.logsf(5), law.logsf(90)]
    assert density("arrival", np.full(4, 3.0), 2.0, rows=times) == pytest.approx(expected)


def test_the_negative_binomial_is_smooth_where_the_gamma_function_overflows(data):
    sizes = np.linspace(32.5, 32.7, 2001)
    found = family_of("counts", None).log_density(data([0], 1, 138), np.log(140), 1 / sizes)
    assert found == pytest.approx(stats.nbinom.logpmf(138, sizes, sizes / (sizes + 140)))


def test_a_delay_is_the_convolution_with_a_gamma_distribution(data):
    times, law = np.linspace(0, 20, 801), stats.gamma(3, scale=5 / 3)
    found, _ = readouts.increase(np.exp(0.2 * times)[:, None], times, data([6], [13], 0), 5, 3)

    def reported_by(time):
        return integrate.quad(lambda s: 0.2 * np.exp(0.2 * s) * law.cdf(time - s), 0, time)[0]

    assert found[0] == pytest.approx(reported_by(13) - reported_by(6), rel=1e-5)


@pytest.mark.parametrize(("level", "time"), [(np.e**3, 6.0), (np.e**6, 11.0), (np.e**-1, -1.0)])
def test_arrival_is_when_the_level_is_passed_and_goes_on_outside_the_run(data, level, time):
    times = np.array([0, 2.5, 7, 10])
    course = np.exp(times / 2)[:, None]
    found, back = readouts.arrival(course, times, data([0], [1], 1), level)
    assert found[0] == pytest.approx(time)
    way = course * np.array([[1], [-2], [0.5], [3]])
    nudged, _ = readouts.arrival(course + 1e-7 * way, times, data([0], [1], 1), level)
    assert np.sum(back(np.ones(1)) * way) == pytest.approx((nudged - found)[0] / 1e-7, rel=1e-5)


def test_the_last_count_of_three_weeks_is_shared_among_them(data):
    seen, future = data([0, 7], [7, 28], [5, 90]), data([28], [35], 40)
    (row,) = Forecast("y", "7", seen, future, np.ones((4, 1)), True).score_rows(future)
    assert dict(zip(SCORES_HEADER, row, strict=True))["crps_last_count"] == 10


def test_crps_is_its_definition():
    random = np.random.default_rng(3)
    paths, seen = random.poisson(5, (60, 4)), random.poisson(5, 4)
    pairs = np.abs(paths[:, None] - paths).mean(axis=(0, 1))
    assert scores.crps(paths, seen) == pytest.approx(np.abs(paths - seen).mean(axis=0) - pairs / 2)

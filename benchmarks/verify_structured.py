"""Reference values and measured orders of `structured`. Run it to print them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from structured._analysis.report import report
from structured._api import prepare
from structured._model import Frame
from structured._simulation.march import March
from structured._simulation.step_choice import choose_stepper

type Row = tuple[str, str, str, str]

SCRAPIE = {
    10: {
        "R_minus": "1.314924",
        "R0": "1.6776638",
        "R_plus": "2.629849",
        "growth_rate": "0.4660272",
        "endemic.S": "15.283768",
        "endemic.I": "6.607222",
    },
    7: {
        "R_minus": "0.920447",
        "R0": "1.1743647",
        "R_plus": "1.840894",
        "growth_rate": "0.1226186",
        "endemic.S": "15.283768",
        "endemic.I": "1.700056",
    },
    5: {
        "R_minus": "0.657462",
        "R0": "0.8388319",
        "R_plus": "1.314924",
        "growth_rate": "-0.1155944",
    },
    3: {
        "R_minus": "0.394477",
        "R0": "0.5032992",
        "R_plus": "0.788955",
        "growth_rate": "-0.3655030",
    },
}
SIL = {
    2e-6: {
        "R0": "1.4888746",
        "growth_rate": "0.0503924",
        "endemic.S": "91215.080",
        "endemic.I": "5670.346",
        "endemic.L": "3497.375",
        "net_reproduction": "0.5060705",
        "disease_free.S": "140063.72",
    },
    2e-5: {
        "R0": "14.888746",
        "growth_rate": "1.3402842",
        "endemic.S": "7844.334",
        "endemic.I": "13867.311",
        "endemic.L": "8655.199",
    },
}
SECTION_4_2 = {
    "influx": 1,
    "mortality": 0.1,
    "infected_mortality": 0.15,
    "contamination": 0.02,
    "load_growth": 0.1,
    "min_load": 0.1,
    "max_load": 100,
    "transmission": 0,
}


def parameters(values: dict[str, Any]) -> dict[str, Any]:
    return {f"parameters.{name}": value for name, value in values.items()}


def medfly(maturity: int) -> dict[str, Any]:
    """The Medfly of the PSPManalysis 0.3.9 manual."""
    rates = {
        "max_age": 200,
        "mortality": "0.00095 * exp(0.0581 * a)",
        "fertility": f"47 * exp(-0.04 * (a - {maturity})) * (a > {maturity})",
    }
    return {"model": "age", "parameters": rates, "initial": {"S": 1, "I": 0}}


def reference_cases() -> list[tuple[str, Any, dict[str, Any], dict[str, str]]]:
    """Return (name, scenario, parameters, {quantity: value computed or published elsewhere})."""
    cases: list[tuple[str, Any, dict[str, Any], dict[str, str]]] = []
    cases += [(f"scrapie, influx {g}", "scrapie", {"influx": g}, v) for g, v in SCRAPIE.items()]
    cases += [(f"sil, transmission {b:g}", "sil", {"transmission": b}, v) for b, v in SIL.items()]
    constant = SECTION_4_2 | {"transmission": 0.01, "max_load": None}
    return [
        *cases,
        (
            "scrapie, influx 7, outflow at 100",
            "scrapie",
            {"influx": 7, "max_load": 100},
            {"R0": "1.1457"},
        ),
        (
            "scrapie, influx 5, outflow at 100",
            "scrapie",
            {"influx": 5, "max_load": 100},
            {"R0": "0.8184"},
        ),
        (
            "load, constant rates",
            "scrapie",
            constant,
            {"endemic.S": "7.2176700", "endemic.I": "1.8548867"},
        ),
        ("sil, no return", "sil", {"transmission": 2e-5, "return_rate": 0}, {"R0": "13.65916"}),
        ("Medfly, maturity 11", medfly(11), {}, {"population_growth_rate": "0.41905662"}),
        ("Medfly, maturity 20", medfly(20), {}, {"population_growth_rate": "0.2516744"}),
    ]


def analysed(source: Any, values: dict[str, Any], quantities: list[str]) -> list[float]:
    summary = report(prepare(source, parameters(values))[1]).summary
    keys = (name.partition(".") for name in quantities)
    return [summary[name][part] if part else summary[name] for name, _, part in keys]


def simulate(source: Any, overrides: dict[str, Any]) -> tuple[np.ndarray, np.ndarray, list[Frame]]:
    """Return the output times, the edges of the cells and the frames."""
    scenario, model = prepare(source, overrides)
    march = March(choose_stepper(scenario, model)[0], scenario.time.outputs())
    return march.times, march.stepper.edges, list(march)


def _relative(computed: Any, exact: np.ndarray) -> float:
    return float(np.abs(np.array(computed) - exact).sum() / exact.sum())


def explicit_totals(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The solution of (4.8) in the 2014 paper, from S = 100 and a total I of 0.1."""
    level, fast, slow = 1 / 0.12, np.exp(-0.12 * times), np.exp(-0.15 * times)
    infected = 0.1 * slow + 0.02 * (100 - level) * (fast - slow) / 0.03
    return level + (100 - level) * fast, infected + 0.02 * level / 0.15 * (1 - slow)


def section_4_2(scheme: str, step: float, seed: str = "i < 0.2") -> dict[str, Any]:
    """The paper does not say where the initial infected are: `seed` does, here."""
    overrides = parameters(SECTION_4_2 | {"initial_load": seed})
    overrides |= {"scheme": scheme, "initial.S": 100, "initial.I": 0.1}
    overrides |= {"time.end": 50, "time.every": 0.5, "time.step": step}
    if scheme == "upwind":
        return overrides | {"load.step": 0.05}
    # Without a bound the step divides the output interval, and (4.8) is exact.
    return overrides | {"parameters.max_load": None}


def totals_errors(scheme: str, step: float, seed: str = "i < 0.2") -> dict[str, float]:
    """The paper's relative L1 errors in time."""
    times, _, frames = simulate("scrapie", section_4_2(scheme, step, seed))
    exact = dict(zip("SI", explicit_totals(times), strict=True))
    return {name: _relative([f.columns[name] for f in frames], exact[name]) for name in exact}


def _cell_totals(density: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    return (density(edges[:-1, None] + half * (nodes + 1)) * half) @ weights


def load_profile_error(scheme: str, step: float) -> float:
    """The L1 error of I(2, ·) with α = sin²(t)/S, μ = 0.2 + 0.1·i and ν = 1, on loads 1 to e³.

    Whoever has load i entered ln i ago: I = sin²(t − ln i)·i^(−1.2)·exp(−0.1·(i − 1)).
    """
    rates = {"min_load": 1, "max_load": math.exp(3), "load_growth": 1, "transmission": 0}
    overrides = parameters(rates | {"infected_mortality": "0.2 + 0.1 * i", "initial_load": 1})
    overrides |= {"parameters.contamination": "sin(t)^2 / S", "initial.I": 0, "scheme": scheme}
    overrides |= {"time.end": 2, "time.every": 2, "time.step": step}
    _, edges, frames = simulate(
        "scrapie", overrides | ({"load.step": step} if scheme == "upwind" else {})
    )

    def exact(load: np.ndarray) -> np.ndarray:
        entered = np.sin(np.maximum(2 - np.log(load), 0)) ** 2
        return entered * load**-1.2 * np.exp(-0.1 * (load - 1))

    return _relative(frames[-1].people["I"], _cell_totals(exact, edges))


def sil_by_shooting(transmission: float, guess: list[float]) -> Callable[[np.ndarray], np.ndarray]:
    """The endemic (S, I, L) of `sil`, by ODE shooting on (total I + L, the two kinds of birth)."""

    def slopes(age: float, state: np.ndarray, infectious: float) -> list[float]:
        susceptible, in_care, lost = state[:3]
        death = 0.01 + 1e-5 * age**2
        cases = transmission * math.exp(-age / 40) * infectious * susceptible
        fertility = 0.05 * math.sin(math.pi * (age - 15) / 30) ** 2 * (15 < age < 45)
        return [
            100 * math.exp(-age / 20) - death * susceptible - cases,
            cases - (death + 0.05 + 0.15) * in_care + 0.1 * lost,
            0.15 * in_care - (death + 0.12 + 0.1) * lost,
            in_care + lost,
            fertility * (susceptible + 0.7 * (in_care + lost)),
            fertility * 0.3 * (in_care + lost),
        ]

    def shoot(unknowns: np.ndarray) -> Any:
        start = [unknowns[1], unknowns[2], 0, 0, 0, 0]
        return solve_ivp(
            slopes,
            (0, 80),
            start,
            "DOP853",
            dense_output=True,
            args=(unknowns[0],),
            rtol=1e-10,
            atol=1e-9,
        )

    solution = shoot(fsolve(lambda x: shoot(x).y[3:, -1] / x - 1, guess, xtol=1e-9)).sol
    return lambda ages: np.maximum(solution(np.ravel(ages))[:3], 0).reshape(3, *np.shape(ages))


def age_profile_errors(steps: list[float]) -> list[float]:
    """The L1 error of the worst of S, I and L, after 40 years from the endemic state."""
    exact = sil_by_shooting(2e-6, [9000, 1200, 40])
    parts = {name: (lambda a, k=k: exact(a)[k]) for k, name in enumerate("SIL")}
    errors = []
    for step in steps:
        overrides = {f"initial.{name}": part for name, part in parts.items()}
        _, edges, frames = simulate("sil", overrides | {"time.end": 40, "time.step": step})
        people = frames[-1].people
        errors.append(max(_relative(people[n], _cell_totals(parts[n], edges)) for n in parts))
    return errors


def order(steps: list[float], errors: list[float]) -> float:
    return float(np.polyfit(np.log(steps), np.log(errors), 1)[0])


def measured_orders() -> list[tuple[str, str, str, float, float]]:
    """Return (case, quantity, expected order, measured order, error at the least step)."""
    results = []

    def add(
        case: str, quantity: str, expected: str, steps: list[float], errors: list[float]
    ) -> None:
        results.append((case, quantity, expected, order(steps, errors), errors[-1]))

    steps = [0.5, 0.25, 0.125, 0.0625]
    upwind = [totals_errors("upwind", step) for step in steps]
    add("section 4.2, upwind", "S", "1 (paper: 1)", steps, [e["S"] for e in upwind])
    add("section 4.2, upwind", "total I", "1 (paper: 0.68)", steps, [e["I"] for e in upwind])
    spread = [totals_errors("upwind", step, "i < 100")["I"] for step in steps]
    add("section 4.2, upwind, I₀ over all loads", "total I", "below 1", steps, spread)
    default = [totals_errors("characteristics", step)["I"] for step in steps]
    add("section 4.2, characteristics", "total I", "2", steps, default)
    for scheme, expected, steps in (
        ("upwind", "1", [0.008, 0.004, 0.002]),
        ("characteristics", "2", [0.1, 0.05, 0.025]),
    ):
        errors = [load_profile_error(scheme, step) for step in steps]
        add(f"exact load profile, {scheme}", "I(t, ·)", expected, steps, errors)
    steps = [1, 0.5, 0.25]
    add("sil against ODE shooting", "S, I, L by age", "2", steps, age_profile_errors(steps))
    return results


LONG_RUNS = [
    ("scrapie", {"influx": 10}, 100),
    ("scrapie", {"influx": 7}, 150),
    ("sil", {"transmission": 2e-6}, 1000),
    ("sil", {"transmission": 2e-5}, 200),
]


def long_run_error(source: str, values: dict[str, Any], end: float) -> float:
    """The largest relative gap between the final totals, at the automatic step, and `analyse`."""
    final = simulate(source, parameters(values) | {"time.end": end})[2][-1].columns
    names = [name for name in "SIL" if name in final]
    steady = analysed(source, values, [f"endemic.{name}" for name in names])
    return max(abs(final[name] / total - 1) for name, total in zip(names, steady, strict=True))


def rows() -> list[Row]:
    """Return (case, quantity, reference, measured)."""
    table = []
    for case, source, values, expected in reference_cases():
        measured = analysed(source, values, list(expected))
        for (quantity, reference), value in zip(expected.items(), measured, strict=True):
            table.append((case, quantity.replace(".", " "), reference, f"{value:.9g}"))
    for source, values, end in LONG_RUNS:
        ((name, value),) = values.items()
        case, error = (
            f"{source}, {name} {value:g}, at time {end}",
            long_run_error(source, values, end),
        )
        table.append((case, "gap to the equilibrium", "< 1e-4", f"{error:.1e}"))
    error = totals_errors("characteristics", 0.5)["S"]
    table.append(("section 4.2, characteristics", "error of S", "rounding", f"{error:.0e}"))
    for case, quantity, expected, slope, error in measured_orders():
        table.append((case, f"order in {quantity}", expected, f"{slope:.2f} (error {error:.1e})"))
    return table


if __name__ == "__main__":
    print("| Case | Quantity | Reference | Measured |\n|---|---|---|---|")
    for row in rows():
        print(f"| {' | '.join(row)} |")

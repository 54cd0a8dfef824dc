"""A summary as the commands print it."""

from collections.abc import Iterator, Mapping
from typing import Any

_QUANTITIES = (
    "R_minus",
    "R0",
    "R_plus",
    "R0_of_numbers",
    "R_initial",
    "growth_rate",
    "persistence_bound",
    "vertical_reproduction",
    "net_reproduction",
    "population_growth_rate",
    "life_expectancy",
    "incubation",
    "force_of_infection",
    "mean_age_at_infection",
    "mean_size_at_infection",
)
_MOST_SHOWN = 12


def describe(summary: Mapping[str, Any]) -> str:
    rows = list(_of_run(summary) if "totals" in summary else _of_analysis(summary))
    rows += [("note", note) for note in summary["notes"]]
    lines = [f"  {name:<23} {text}" for name, text in rows]
    return "\n".join([summary["title"], *lines] if summary["title"] else lines)


def _of_run(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "final totals", _shown(summary["totals"])
    yield "cases", _shown(summary["cases"])
    if summary.get("peak"):
        yield "most infected", f"{summary['peak']:.6g} at t = {summary['peak_time']:.5g}"
    for name in ("R0", "equilibrium"):
        absent = summary[name] is None
        yield name, f"none: {summary['why_not'][name]}" if absent else _shown(summary[name])
    cells = f"{summary['cells']:,} cells, " if summary["cells"] else ""
    if "scheme" in summary:
        yield (
            "scheme",
            f"{summary['scheme']}, {cells}{summary['steps']:,} steps of {summary['step']:.4g}",
        )
    else:
        yield "resolution", f"{cells}{summary['steps']:,} steps of up to {summary['step']:.4g}"
    for name in ("error_estimate", "balance_error"):
        if name in summary:
            yield name, f"{summary[name]:.1e}"


def _of_analysis(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name in _QUANTITIES:
        if summary.get(name) is not None:
            yield name, _shown(summary[name])
    if summary.get("critical_coverage") is not None:
        name = summary["coverage_parameter"]
        whose = f"of {name}" if name else "of everyone, at random"
        yield "critical_coverage", f"{summary['critical_coverage']:.6g} {whose}"
    for one in summary["equilibria"]:
        text = f"{_shown(one['totals'])}: {one['stability']}"
        if one["eigenvalues"]:
            real, imaginary = one["eigenvalues"][0]
            text += f" (eigenvalue {real:.5g}{f' ± {imaginary:.5g}i' if imaginary else ''})"
        yield one["kind"], text
    ranked = sorted((summary["elasticities"] or {}).items(), key=lambda item: -abs(item[1] or 0))
    for position, (name, value) in enumerate(ranked):
        if abs(value or 0) >= 5e-5:
            yield "" if position else "elasticities of R0", f"{value:+.4f} {name}"
    if diagram := summary.get("bifurcation"):
        name = ("a factor on " if diagram["is_factor"] else "") + diagram["parameter"]
        places = ", ".join(map(_shown, diagram["thresholds"]))
        yield "R0 = 1", f"at {name} = {places}" if places else f"nowhere in this range of {name}"
    by_reason: dict[str, list[str]] = {}
    for name, reason in summary["why_not"].items():
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        yield "no value for", f"{', '.join(names)}: {reason}"


def _shown(value: float | Mapping[str, float]) -> str:
    if isinstance(value, Mapping):
        shown = [f"{name} = {number:.8g}" for name, number in value.items()]
        return ", ".join(shown if len(shown) <= _MOST_SHOWN else [*shown[:_MOST_SHOWN], "…"])
    return f"{value:.8g}"

"""A fit's summary, for someone at a terminal."""

from collections.abc import Mapping
from typing import Any

from epifield._terminal import aligned, columns

_MOST_LISTED = 15
_SHOWN = {
    "mode": "mode",
    "standard_error": "std. error",
    "low": "5%",
    "median": "median",
    "high": "95%",
}


def describe_fit(summary: Mapping[str, Any], more: Mapping[str, str]) -> list[str]:
    """Return the estimates, the facts that every fit has, and then `more`."""
    rows = [
        [name, *(f"{row[key]:.4g}" for key in _SHOWN)] for name, row in summary["estimates"].items()
    ]
    header = ["parameter", *_SHOWN.values()]
    listed = [*columns(header, rows[:_MOST_LISTED], len(rows)), ""] if rows else []
    check, inside = summary["approximation"], summary["inside_90"]
    verdict = "passes its check" if check["reliable"] else "rough (see the warning)"
    first, last = summary["from"], summary["to"]
    when = f"at {first}" if first == last else f"from {first} to {last}"
    facts = {
        "Data": f"{summary['data']:,} values, {when}",
        "Unknowns": f"{summary['unknowns']:,}, "
        f"{'converged' if summary['converged'] else 'NOT CONVERGED'} after "
        f"{summary['gradients']} gradients",
        "Draws": f"{summary['draws']:,} by {check['method']}: {verdict}",
        "Inside 90%": ", ".join(f"{share:.0%} of {name}" for name, share in inside.items()),
    }
    return [*listed, *aligned({**facts, **more})]

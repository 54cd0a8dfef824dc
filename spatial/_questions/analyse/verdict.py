"""What R₀ and the growth rate say of an outbreak, and no more than that."""

import math

from spatial._questions.analyse.period import Cycle
from spatial._questions.analyse.snapshot import Snapshot
from spatial._scenario.events import interventions
from spatial._scenario.model import ParsedModel

# An outbreak is critical if R₀ is this close to 1, or if it changes by this share in the run.
_CRITICAL = 1e-7
# The tolerance of the eigenvalues.
_NOISE = 1e-9


def shown_number(number: float) -> str:
    """Write a reproduction number, and rounding noise as 0."""
    return "0" if abs(number) < _NOISE else f"{number:.6g}"


def threshold_facts(
    found: Snapshot, cycle: Cycle | None, changes: bool, model: ParsedModel
) -> dict[str, str]:
    """Return the closing lines on R₀ and the growth rate; `changes` is whether the rates do."""
    number, unit = shown_number(found.number), model.scenario.time.unit
    rate = "0" if abs(found.growth_rate) * model.end < _NOISE else f"{found.growth_rate:.6g}"
    if changes and cycle is None:
        return {
            "R0": f"{number} at t = 0; the rates change, so this does not tell an outbreak's fate",
            "Growth rate": f"{rate} at t = 0",
        }
    if not found.settles:
        return {
            "R0": f"{number} for the initial population, which does not last, so this does not "
            "tell an outbreak's fate",
            "Growth rate": f"{rate} for that population",
        }
    still = found.number < 1 and abs(found.growth_rate) * model.end <= _CRITICAL
    if still or abs(found.number - 1) <= _CRITICAL:
        fate = "is critical"
    else:
        fate, change = ("grows", "doubles") if found.growth_rate > 0 else ("dies out", "halves")
        if rate != "0":
            rate += f"; it {change} in {math.log(2) / abs(found.growth_rate):.3g} {unit}".rstrip()
    if found.imports and fate == "dies out":
        fate = "cannot sustain itself, but infections keep coming from outside"
    if found.self_reinforcing and fate.startswith(("dies out", "is critical")):
        fate += "; a large one may spread, as many infected multiply faster than a few"
    no_events = ", if there are no events" if interventions(model.events) else ""
    initial = found.initial_number
    if initial is not None and _side(initial) != _side(found.number):
        at_first = {-1: "cannot sustain itself", 0: "is critical", 1: "grows"}[_side(initial)]
        return {
            "R0": f"{shown_number(initial)} at the start and {number} once the population has "
            f"settled, which may take longer than the run. A small outbreak {at_first} at first, "
            f"and only later {fate}{no_events}",
            "Growth rate": f"{rate}, once the population has settled",
        }
    fate += no_events
    # Where no flow counts as an infection, R₀ is 0 and only the growth rate tells.
    link = "yet" if found.number < 1 and fate.startswith("grows") else "so"
    if cycle is None:
        return {"R0": f"{number}, {link} a small outbreak {fate}", "Growth rate": rate}
    condition = "" if cycle.repeats else ", if the first period were to repeat"
    if found.moved:
        condition += ". That is once the population has settled, which may take longer than the run"
    return {
        "R0": f"{number}, {link} over many periods a small outbreak {fate}{condition}",
        "Growth rate": f"{rate}, on average",
        "Period": f"{cycle.period:g}" + (f", in {unit}" if unit else ""),
    }


def _side(number: float) -> int:
    """Return 1 above the threshold, −1 below it and 0 on it."""
    return int(number > 1 + _CRITICAL) - int(number < 1 - _CRITICAL)

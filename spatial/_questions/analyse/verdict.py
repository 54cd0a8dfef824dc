"""What R₀ and the growth rate say of an outbreak, and no more than that."""

import math

from spatial._questions.analyse.period import Cycle
from spatial._questions.analyse.snapshot import Snapshot
from spatial._scenario.events import interventions
from spatial._scenario.model import ParsedModel

# An outbreak is critical if R₀ is this close to 1, or if it changes by this share in the run.
_CRITICAL = 1e-7


def threshold_facts(
    found: Snapshot, cycle: Cycle | None, changes: bool, model: ParsedModel
) -> dict[str, str]:
    """Return the closing lines on R₀ and the growth rate; `changes` is whether the rates do."""
    number, rate, unit = f"{found.number:.6g}", f"{found.growth_rate:.6g}", model.scenario.time.unit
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
        if found.growth_rate != 0:
            rate += f"; it {change} in {math.log(2) / abs(found.growth_rate):.3g} {unit}".rstrip()
    if found.imports and fate == "dies out":
        fate = "cannot sustain itself, but infections keep coming from outside"
    elif found.initial_number is not None and (found.initial_number > 1) != (found.number > 1):
        fate += " once the population has settled"
    if found.self_reinforcing and fate.startswith(("dies out", "is critical")):
        fate += "; a large one may spread, as many infected multiply faster than a few"
    if interventions(model.events):
        fate += ", if there are no events"
    # Where no flow counts as an infection, R₀ is 0 and only the growth rate tells.
    link = "yet" if found.number < 1 and fate.startswith("grows") else "so"
    if cycle is None:
        return {"R0": f"{number}, {link} a small outbreak {fate}", "Growth rate": rate}
    condition = "" if cycle.repeats else ", if the first period were to repeat"
    return {
        "R0": f"{number}, {link} over many periods a small outbreak {fate}{condition}",
        "Growth rate": f"{rate}, on average",
        "Period": f"{cycle.period:g}" + (f", in {unit}" if unit else ""),
    }

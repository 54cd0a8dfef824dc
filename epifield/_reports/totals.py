"""Running totals: noticing them, taking their differences, and mending their falls."""

import math
from itertools import pairwise

from epifield._reports.layout import Layout
from epifield._reports.periods import Report, Series
from epifield._reports.remarks import counted, listed
from epifield._reports.spacing import Spacing
from epifield._units import words

_TOTAL_WORDS = ("total", "cum", "acum", "kumul", "gesamt")
_NEW_WORDS = {"new", "daily", "weekly", "nuovi", "nuevos", "novos", "nouveaux", "neue"}
# New counts rise for a while as an epidemic grows, but chance soon makes some fall.
_RISES_FOR_A_NOTE, _FALLS_FOR_A_NOTE = 3, 0.1
_RISES_TO_REFUSE, _FALLS_TO_REFUSE, _PERIODS_TO_REFUSE = 30, 0.02, 10
# First totals above twice the greatest of the next periods, and a few more, hold earlier cases.
_NEXT_PERIODS, _TIMES_THE_NEXT, _A_FEW = 3, 2, 10


def check_not_cumulative(series: Series, layout: Layout) -> None:
    advice = "Set cumulative = true if they are running totals, or false if they are new counts."
    for header in layout.headers:
        found = words(header)
        if _NEW_WORDS & set(found):
            return
        if any(word.startswith(_TOTAL_WORDS) for word in found):
            raise layout.remarks.refusal(f"the column '{header}' may hold totals. {advice}")
    known = [[r.value for r in reports if not math.isnan(r.value)] for reports in series.values()]
    changes = [later - earlier for values in known for earlier, later in pairwise(values)]
    rises, falls = sum(change > 0 for change in changes), sum(change < 0 for change in changes)
    text = f"the counts rise {counted(rises, 'time')} and fall {counted(falls, 'time')}. {advice}"
    is_long = max(map(len, known)) >= _PERIODS_TO_REFUSE
    if is_long and rises >= _RISES_TO_REFUSE and falls <= _FALLS_TO_REFUSE * rises:
        raise layout.remarks.refusal(text)
    if rises >= _RISES_FOR_A_NOTE and falls <= _FALLS_FOR_A_NOTE * rises:
        layout.remarks.note(f"read as new counts, although {text}")


def differences(series: Series, spacing: Spacing, layout: Layout) -> Series:
    """Return the change from each known total to the next, so a gap gives one longer period."""
    totals = {
        group: known
        for group, reports in series.items()
        if (known := [r for r in reports if not math.isnan(r.value + r.end)])
    }
    changes: Series = {}
    for group, known in totals.items():
        _refuse_restart(known, layout.finder.name(group[0]), spacing, layout)
        changes[group] = [Report(a.end, b.end, b.value - a.value) for a, b in pairwise(known)]
    if not totals:
        return changes
    first = min((known[0] for known in totals.values()), key=lambda report: report.end)
    opening = sum(known[0].value for known in totals.values() if known[0].end == first.end)
    next_counts = [
        sum(reports[step].value for reports in changes.values() if len(reports) > step)
        for step in range(_NEXT_PERIODS)
    ]
    subject = f"the first totals, {opening:,.0f} in all,"
    if not spacing.regular or opening > _TIMES_THE_NEXT * max(next_counts) + _A_FEW:
        layout.remarks.note(f"{subject} are of an unknown time, so only later cases are counted.")
        return changes
    if opening:
        layout.remarks.note(f"{subject} are taken for the cases of the first period.")
    return {
        group: [Report(first.start, known[0].end, known[0].value), *changes[group]]
        for group, known in totals.items()
    }


def _refuse_restart(totals: list[Report], place: str, spacing: Spacing, layout: Layout) -> None:
    """A total that halves and stays down is no correction, and mending it would erase the past."""
    for index, (before, after) in enumerate(pairwise(totals)):
        recovers = any(later.value >= before.value for later in totals[index + 2 : index + 3])
        if after.value < before.value / 2 - _A_FEW and not recovers:
            raise layout.remarks.refusal(
                f"the total of {place} falls from {before.value:,.0f} to {after.value:,.0f} at "
                f"{spacing.text(after.end - spacing.dated if spacing.ending else after.start)}. If "
                "that value is wrong, leave its cell empty. If totals start again each year, "
                "choose one year. If they are new counts, set cumulative = false."
            )


def without_falls(series: Series, spacing: Spacing, layout: Layout) -> Series:
    """Take each negative count from the periods before it, the latest first. Sums are kept."""
    mended, taken, joined = {}, [], []
    for group, reports in series.items():
        name, kept = layout.finder.name(group[0]), list[Report]()
        waiting = reports[::-1]
        while waiting:
            report = waiting.pop()
            if report.value >= 0:
                kept.append(report)
                continue
            fall = f"{name} by {-report.value:,.0f} at {spacing.label(report.start, report.end)}"
            if waiting and _is_dip(kept, report, waiting[-1]):
                after = waiting.pop()
                kept.append(Report(report.start, after.end, report.value + after.value))
                joined.append(fall)
                continue
            owed = _take_back(kept, -report.value)
            kept.append(report._replace(value=0.0))
            if owed > sum(later.value for later in waiting) and owed:
                raise layout.remarks.refusal(
                    f"the fall of {fall} is more than all its other counts. Correct that value, "
                    "or leave its cell empty."
                )
            _take_back(waiting, owed)
            taken.append(fall)
        mended[group] = kept
    if taken:
        layout.remarks.note(
            f"mended {counted(len(taken), 'fall')}: {listed(taken)}. Such a period counts 0, and "
            "the fall is taken from the nearest before it, or else after it, which keeps the total."
        )
    if joined:
        layout.remarks.note(
            f"mended {counted(len(joined), 'dip')} that the next period makes good, by joining "
            f"the two: {listed(joined)}."
        )
    return mended


def _is_dip(before: list[Report], fall: Report, after: Report) -> bool:
    """One total that is far too low would otherwise move many periods' cases into the next."""
    is_deep = -fall.value > sum(report.value for report in before[-1:]) + _A_FEW
    return is_deep and after.start == fall.end and after.value >= -fall.value


def _take_back(reports: list[Report], owed: float) -> float:
    """Lower the counts from the end of the list, and return what is still owed."""
    for index in reversed(range(len(reports))):
        if not owed:
            break
        part = min(owed, max(reports[index].value, 0.0))
        reports[index] = reports[index]._replace(value=reports[index].value - part)
        owed -= part
    return owed

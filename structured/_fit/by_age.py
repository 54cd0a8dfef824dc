"""A fit's data beside the model, along the ages: the table, the check and the figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epifield._inference import tables
from epifield._inference.diagnosis import Agreement
from epifield._inference.fitting import Fitted
from epifield._inference.timeline import WHOLE_REGION, Timeline
from epifield._results import ResultsFolder
from structured._fit.strata import Stratum


def fit_table(fitted: Fitted, strata: Sequence[Stratum]) -> tables.Table:
    """Return the shared table, with a group and two ages for each place."""
    (stream, _, *header), rows = tables.fit_table(fitted)
    own = [strata[column] for item in fitted.agreements for column in item.stream.data.column]
    return [stream, "group", "age_from", "age_to", *header], [
        [name, stratum.group_label, *(stratum.ages or (None, None)), *rest]
        for stratum, (name, _, *rest) in zip(own, rows, strict=True)
    ]


def misses(fitted: Fitted, strata: Sequence[Stratum]) -> list[str]:
    """Tell of runs of residuals along the ages, in streams that have no such warning yet."""
    turned = (_along_ages(item, strata) for item in fitted.agreements if not item.misses())
    return [text for item in turned if item is not None for text in item.misses()]


def draw(
    folder: ResultsFolder,
    fitted: Fitted,
    strata: Sequence[Stratum],
    timeline: Timeline,
    title: str,
    axis: str,
) -> None:
    """`fit.png` goes by age for streams with more ages than times, and by time for others."""
    from epifield._inference import charts

    by_age, by_time = [], []
    for item in fitted.agreements:
        data, turned = item.stream.data, _along_ages(item, strata)
        if turned and len(np.unique(turned.stream.data.start)) >= len(np.unique(data.start)):
            by_age.append(turned)
        else:
            by_time.append(item)
    stem = "fit-time" if by_age else "fit"
    charts.draw_fit(folder.file, replace(fitted, agreements=by_time), timeline, title, stem)
    plain = Timeline(None, 0, 1)
    charts.draw_fit(folder.file, replace(fitted, agreements=by_age), plain, title, across=axis)
    charts.draw_estimates(folder.file, fitted, title)


def _along_ages(item: Agreement, strata: Sequence[Stratum]) -> Agreement | None:
    """Return it with the ages for times, and a place for each group and date."""
    data = item.stream.data
    own = [strata[column] for column in data.column]
    if own[0].ages is None:
        return None
    low, high = np.array([stratum.ages for stratum in own]).T
    labels = [
        date if stratum.group_label == WHOLE_REGION else f"{stratum.group_label}, {date}"
        for stratum, date in zip(own, data.date.tolist(), strict=True)
    ]
    panels = np.unique(labels, return_inverse=True)[1]
    turned = replace(data, column=panels, start=low, end=high, place=np.array(labels))
    return replace(item, stream=item.stream.about(turned))

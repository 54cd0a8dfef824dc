"""The pictures of each command, drawn on rank 0. Each function returns any warnings."""

from __future__ import annotations

from typing import TYPE_CHECKING

from epifield._results import ResultsFolder

if TYPE_CHECKING:
    from spatial._questions.analyse.question import Analyse
    from spatial._questions.compare.question import Compare
    from spatial._questions.control.question import Control
    from spatial._questions.fit.question import Fit
    from spatial._questions.forecast.question import Forecast
    from spatial._questions.optimise.question import Optimise
    from spatial._questions.run.question import Run


def draw_run(folder: ResultsFolder, run: Run) -> list[str]:
    from spatial._figures.painter import Painter

    # The painter starts up while matplotlib loads and the curves are drawn.
    with Painter(run.stored) as painter:
        from spatial._figures.gallery import draw_gallery

        if run.front is not None:
            from spatial._figures.front import draw_front

            draw_front(folder, run.front)
        return draw_gallery(folder, painter, run.model)


def draw_analyse(folder: ResultsFolder, analyse: Analyse) -> list[str]:
    from spatial._figures.analysis import draw_analysis

    draw_analysis(folder, analyse.stored, analyse.scenario.time.unit)
    return []


def draw_compare(folder: ResultsFolder, compare: Compare) -> list[str]:
    from spatial._figures.charts import draw_cases
    from spatial._figures.isolines import draw_isolines

    title, swept = compare.scenario.title, list(compare.swept.values())
    unit = compare.model.system.main.unit
    draw_cases(folder.file("cases.png"), compare.comparison.rows, swept, title, unit)
    path = folder.file("comparison.png")
    return draw_isolines(path, compare.panels, compare.field, title, compare.unit)


def draw_control(folder: ResultsFolder, control: Control) -> list[str]:
    from spatial._figures.criterion_map import draw_criterion

    name = "local growth rate" if control.worst.infection is None else "αS₀ − β"
    return draw_criterion(folder, control.stored, name, control.scenario)


def draw_optimise(folder: ResultsFolder, optimise: Optimise) -> list[str]:
    from spatial._figures.allocation_map import draw_allocation
    from spatial._figures.charts import draw_cases

    title, unit = optimise.scenario.title, optimise.model.system.main.unit
    draw_cases(folder.file("cases.png"), optimise.comparison.rows, [], title, unit)
    return draw_allocation(folder, optimise.allocations, optimise.best.amounts, optimise.scenario)


def draw_fit(folder: ResultsFolder, fit: Fit) -> list[str]:
    from spatial._figures.painter import Painter

    with Painter(fit.stored) as painter:
        from epifield._inference import charts
        from spatial._figures.fit_maps import draw_fit_maps

        charts.draw_fit(folder.file, fit.fitted, fit.evidence.timeline, fit.scenario.title)
        charts.draw_estimates(folder.file, fit.fitted, fit.scenario.title)
        return draw_fit_maps(folder, fit, painter)


def draw_forecast(folder: ResultsFolder, forecast: Forecast) -> list[str]:
    from epifield._inference.charts import draw_forecasts

    timeline, title = forecast.first.timeline, forecast.scenario.title
    for number, (name, own) in enumerate(forecast.forecasts.items()):
        stem = f"forecast-{name}" if number else "forecast"
        draw_forecasts(folder.file, stem, own, forecast.truths[name], timeline, title)
    return draw_fit(folder, forecast)

"""Pictures of a front: its progress, its profile, and the state that it leaves behind."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree

from epifield._figures import literal, new_figure, save_figure
from epifield._results import Results, ResultsFolder
from spatial._questions.fronts.fit import Fit
from spatial._questions.fronts.outcome import FrontOutcome
from spatial._questions.fronts.ruler import distances
from spatial._questions.fronts.tracker import Tracker

Array = NDArray[np.float64]
_MOST_DRAWN = 6


def draw_front(folder: ResultsFolder, outcome: FrontOutcome) -> None:
    tracker, fit, results = outcome.tracker, outcome.fit, Results(folder.path)
    series = {**results.series, "front": outcome.positions}
    figures = {"front.png": _progress(tracker, series, fit) if fit else _decline(tracker, series)}
    if fit is not None:
        figures["front-profile.png"] = _profile(outcome, results, fit)
    if "behind:lyapunov" in series:
        figures["front-averages.png"] = _averages(tracker, series)
    for name, figure in figures.items():
        save_figure(figure, folder.file(name))


def _against_time(axes: Axes, tracker: Tracker, title: str, quantity: str) -> None:
    unit = tracker.problem.model.scenario.time.unit
    axes.set(title=title, xlabel=literal(f"time ({unit})" if unit else "time"), ylabel=quantity)
    axes.legend()


def _progress(tracker: Tracker, series: dict[str, Array], fit: Fit) -> Figure:
    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2)
    times, positions = series["time"], series["front"]
    window = np.linspace(fit.first, fit.last, 100)
    left.plot(times, positions, ".", label="simulated")
    t = f"(t − {fit.onset:g})" if fit.onset else "t"
    label = f"{fit.speed:.4g}·{t} − {fit.lag:.3g}·ln {t} + constant"
    left.plot(window, fit.at(window), label=label)
    _against_time(left, tracker, "Position of the front", "distance from the origin (km)")
    right.plot(
        (times[1:] + times[:-1]) / 2, np.diff(positions) / np.diff(times), ".", label="simulated"
    )
    right.plot(window, fit.speed - fit.lag / (window - fit.onset), label="fit")
    right.axhline(fit.speed, color="C1", linestyle="--", label=f"its limit, {fit.speed:.5g}")
    if least := tracker.theory.least_speed:
        right.axhline(least, color="k", linestyle=":", label=f"least speed c* = {least:.5g}")
        right.set_ylim(0.75 * min(least, fit.speed), 1.08 * max(least, fit.speed))
    _against_time(right, tracker, "Speed of the front", "km per unit of time")
    return figure


def _decline(tracker: Tracker, series: dict[str, Array]) -> Figure:
    figure = new_figure(6.5, 4)
    axes, highest = figure.subplots(), series["highest:infected"]
    axes.plot(series["time"], highest, label=literal(" + ".join(tracker.front.tracked)))
    axes.set_yscale("log" if highest.any() else "linear")
    number = tracker.theory.reproduction_number
    title = "Highest density of the infected" + ("" if number is None else f", R₀ = {number:.4g}")
    _against_time(axes, tracker, title, "density")
    return figure


def _profile(outcome: FrontOutcome, results: Results, fit: Fit) -> Figure:
    tracker, waves = outcome.tracker, outcome.waves
    index = int(np.argmin(np.abs(results.times - fit.last)))
    frame, position = results.frame(index), outcome.positions[index]
    names = tracker.problem.system.compartments[:_MOST_DRAWN]
    nodes, z = _ray(tracker, results, frame, position)
    reach = waves[-1].z[-1] if waves else position / 4
    shown = (z > -reach) & (z < reach / 2)
    nodes, z = (values[shown][:: shown.sum() // 90 + 1] for values in (nodes, z))
    figure = new_figure(8, 4.5)
    axes = figure.subplots()
    for k, name in enumerate(names):
        label = literal(f"{name}, simulated")
        axes.plot(z, frame[name][nodes], "o", color=f"C{k}", fillstyle="none", ms=5, label=label)
    for wave, style in zip(reversed(waves), ("-", "--"), strict=False):
        for k in range(len(names)):
            label = "" if k else f"travelling wave, c = {wave.speed:.5g}"
            axes.plot(wave.z, wave.densities[k], style, color="k", linewidth=1, label=label)
    axes.set(xlim=(-reach, reach / 2), xlabel="distance ahead of the front (km)", ylabel="density")
    axes.set_title(f"Profile of the front at t = {fit.last:g}")
    axes.legend()
    return figure


def _ray(
    tracker: Tracker, results: Results, frame: dict[str, Array], position: float
) -> tuple[NDArray[np.int64], Array]:
    """Return the nodes along the front's way, and how far ahead of it they lie."""
    origin, direction = tracker.ruler.origin, tracker.ruler.direction
    points = results.points[:, : len(origin)]
    ahead = distances(points, origin, direction) - position
    if (lines := tracker.problem.lines) is not None:
        nodes = np.unique(lines.edges)
    else:
        if direction is None:
            tracked = np.sum([frame[name] for name in tracker.front.tracked], axis=0)
            close = np.argsort(np.abs(ahead))[: max(int(len(points) ** 0.5 / 10), 2)]
            direction = points[close[np.argmax(tracked[close])]] - origin
            direction = direction / (np.linalg.norm(direction) or 1)
        way = origin + np.linspace(0, 1.5 * position, 4000)[:, None] * direction
        nodes = np.unique(KDTree(points).query(way)[1])
    nodes = nodes[np.argsort(ahead[nodes])]
    return nodes, ahead[nodes]


def _averages(tracker: Tracker, series: dict[str, Array]) -> Figure:
    figure = new_figure(12, 4)
    in_time, in_space, lyapunov = figure.subplots(1, 3)
    times = series["time"]
    names = [name for name in tracker.endemic if f"behind:{name}" in series][:_MOST_DRAWN]
    for k, name in enumerate(names):
        mean = cumulative_trapezoid(series[f"origin:{name}"], times) / times[1:]
        in_time.plot(times[1:], mean, label=literal(name))
        in_space.plot(times, series[f"behind:{name}"], label=literal(name))
        for axes in (in_time, in_space):
            label = "endemic state" if k == len(names) - 1 else None
            axes.axhline(tracker.endemic[name], color="k", linestyle=":", label=label)
    _against_time(in_time, tracker, "Average over time at the origin", "density")
    _against_time(in_space, tracker, "Average over space, halfway to the front", "density")
    for key, label in (("lyapunov", "W"), ("weighted_lyapunov", "W, weighted by diffusion")):
        if (values := series.get(f"behind:{key}")) is not None and (values > 0).any():
            positive = np.where(values > 0, values, np.nan)
            lyapunov.semilogy(times, positive, "-" if label == "W" else "--", label=label)
    _against_time(lyapunov, tracker, "Lyapunov function, averaged likewise", "W")
    return figure

"""What the figures share."""

from matplotlib.figure import Figure

from epifield._figures import literal, new_figure
from epifield._units import unit_named
from structured._scenario import Scenario

COLOURS = {"S": "#0072b2", "I": "#d55e00", "L": "#009e73"}
NAMES = {"S": "susceptible S", "I": "infected I", "L": "lost from care L"}
KINDS = {"endemic": "#d55e00", "disease-free": "#0072b2", "extinct": "#666666"}


def titled_figure(scenario: Scenario, width: float, height: float) -> Figure:
    figure = new_figure(width, height)
    if scenario.title:
        figure.suptitle(literal(scenario.title))
    return figure


def unit(scenario: Scenario) -> str:
    return literal(scenario.time.unit)


def per_time(scenario: Scenario) -> str:
    """Return "per day", whether the unit is written "day" or "days"."""
    return f"per {literal(unit_named(scenario.time.unit) or scenario.time.unit)}"

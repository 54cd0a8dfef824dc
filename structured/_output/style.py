"""What the figures share."""

from matplotlib.figure import Figure

from epifield._figures import literal, new_figure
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

"""Runs on given steps whose results must have no jump, whatever the parameters' values."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field

from spatial._scenario.model import ParsedModel
from spatial._scenario.transport import plain_transport


@dataclass
class Smooth:
    """Asks for methods that blend into each other, and holds the choices that cannot be blended.

    Attributes:
        pieces: Into how many a movement cut each interval, in the first run that took it.
    """

    pieces: dict[Hashable, int] = field(default_factory=dict)


def with_transports_only(model: ParsedModel) -> ParsedModel:
    """Return the same equations, with each plain diffusion stated as a `Transport`."""
    if not model.movements["diffusion"]:
        return model
    changed = copy.copy(model)
    changed.mobilities, changed.transports = dict(model.mobilities), dict(model.transports)
    changed.movements = model.movements | {"diffusion": {}}
    for name in model.movements["diffusion"]:
        changed.mobilities[name], changed.transports[name] = plain_transport(
            model.system, name, model.mobilities[name]
        )
    return changed

"""The kinds of movement, by the scenario's key that asks for them."""

from collections.abc import Callable

from spatial._domain.placed_model import PlacedModel
from spatial._movement.area_diffusion import AreaDiffusion
from spatial._movement.interface import Movement
from spatial._movement.line_diffusion import LineDiffusion
from spatial._movement.migration import Migration
from spatial._movement.transport.movement import transports_of


def _diffusion(placed: PlacedModel, compartment: str) -> Movement:
    on_lines = compartment in placed.model.system.on_lines
    return (LineDiffusion if on_lines else AreaDiffusion)(placed, compartment)


# Of two kinds that move one compartment, the earlier takes two half steps round the later.
# So the dearest comes last.
KINDS: dict[str, Callable[[PlacedModel, str], Movement]] = {
    "travel": Migration,
    "diffusion": _diffusion,
}


def movements_of(placed: PlacedModel) -> list[Movement]:
    """Return a movement for each compartment under each key, and then the transports."""
    asked = placed.model.movements
    by_key = [kind(placed, name) for key, kind in KINDS.items() for name in asked.get(key, ())]
    return by_key + transports_of(placed)

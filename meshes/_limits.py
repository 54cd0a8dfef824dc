"""Refusing a mesh that would be too large, before it is made."""

from collections.abc import Callable

from epifield._errors import InputError
from meshes._spec import MeshSpec

_STEP = 1.1
_MOST_STEPS = 500


def check_nodes(
    spec: MeshSpec, nodes_at: Callable[[float], int], keys_at: Callable[[float], str]
) -> None:
    """Refuse more than `max_nodes`, and say which sizes would fit.

    Both functions take the factor by which every edge is made longer.
    """
    nodes = nodes_at(1.0)
    if nodes <= spec.max_nodes:
        return
    # No count falls faster than the cube of the size, so the search can leap.
    factor, count = 1.0, nodes
    for _ in range(_MOST_STEPS):
        factor *= max(_STEP, (count / spec.max_nodes) ** (1 / 3))
        count = nodes_at(factor)
        if count <= 0.85 * spec.max_nodes or factor > 1e18:
            break
    advice = f"Use {keys_at(factor)}, or raise" if count <= spec.max_nodes else "Raise"
    raise InputError(
        f"The mesh would have about {nodes:,} nodes, and the limit is {spec.max_nodes:,}. "
        f"{advice} 'max_nodes'."
    )

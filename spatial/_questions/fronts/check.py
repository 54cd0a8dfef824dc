"""What can be refused of a front before any meshing. Importing this starts no MPI."""

import numpy as np

from spatial._scenario.model import ParsedModel


def check_front(model: ParsedModel) -> None:
    """Refuse a speed that no wave has, if the state ahead of the front is known already."""
    front = model.front
    if front is None or front.wave_speed is None or model.events:
        return
    from spatial._questions.fronts.theory import Theory

    system, initial = model.system, model.initial
    ahead = [
        model.parameters.value(initial[name]) if name in initial.keys() - system.infected else 0
        for name in system.compartments
    ]
    if None not in ahead:
        Theory(model, np.array([ahead], dtype=float), front.direction).check_wave_speed(front)

"""Which discretisation solves which model."""

from structured._age.characteristics import AgeCharacteristics
from structured._age.model import AgeModel
from structured._age.steady import AgeSteady
from structured._load.characteristics import LoadCharacteristics
from structured._load.model import LoadModel
from structured._load.steady import LoadSteady
from structured._model import Model, Steady, Stepper


def characteristics(model: Model, step: float) -> Stepper:
    """Return the scheme whose cells move along with age or load, one cell in each step."""
    if isinstance(model, AgeModel):
        return AgeCharacteristics(model, step)
    assert isinstance(model, LoadModel)
    return LoadCharacteristics(model, step)


def steady_equations(model: Model, level: int, order: int) -> Steady:
    """Return the equations on cells that are halved `level` times, with `order` nodes in each."""
    if isinstance(model, AgeModel):
        return AgeSteady(model, level, order)
    assert isinstance(model, LoadModel)
    return LoadSteady(model, level, order)

"""What is legal in a scenario, but probably not meant."""

from epifield._errors import InputError
from epifield._text import fold, suggestion
from spatial._model.cohorts import age_warnings
from spatial._model.description import Description
from spatial._scenario.loading import Overrides


def scenario_warnings(description: Description, overrides: Overrides = None) -> list[str]:
    return _unused_parameters(description, overrides) + age_warnings(description)


def _unused_parameters(description: Description, overrides: Overrides) -> list[str]:
    """Refuse one that was just set or that resembles a used one; warn of the others."""
    unused = description.parameters.unused
    used = [name for name in description.scenario.parameters if name not in unused]
    just_set = {fold("".join(key.split(".")[:2])) for key in overrides or {}}
    for name in unused:
        was_set = fold(f"parameters.{name}") in just_set
        hint = suggestion(name, used, list_all=was_set)
        if was_set or (hint and not any(other in name or name in other for other in used)):
            raise InputError(f"parameters.{name}: no formula uses this parameter.{hint}")
    return [f"parameters.{name} has no effect: no formula uses it." for name in unused]

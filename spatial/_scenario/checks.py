"""What is legal in a scenario, but probably not meant."""

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.routes import route_warnings
from epifield._text import fold, suggestion
from spatial._scenario.cohorts import AGE
from spatial._scenario.events import late_event_warnings
from spatial._scenario.gathered import Commute
from spatial._scenario.loading import Overrides
from spatial._scenario.model import ParsedModel
from spatial._scenario.seeds import late_seed_warnings


def scenario_warnings(model: ParsedModel, overrides: Overrides = None) -> list[str]:
    routes = route_warnings(model.system, model.system.parsed_flows, model.parameters.numbers)
    late = late_event_warnings(model.events, model.end) + late_seed_warnings(
        model.seedings, model.end
    )
    unused = _unused_parameters(model, overrides)
    return (
        unused
        + model.parameters.notes
        + routes
        + age_warnings(model)
        + late
        + _unused_contacts(model)
    )


def _unused_parameters(model: ParsedModel, overrides: Overrides) -> list[str]:
    """Refuse one that was just set or that resembles a used one; warn of the others."""
    unused = [name for name in model.parameters.unused if name in model.scenario.parameters]
    used = [name for name in model.scenario.parameters if name not in unused]
    just_set = {fold("".join(key.split(".")[:2])) for key in overrides or {}}
    for name in unused:
        was_set = fold(f"parameters.{name}") in just_set
        hint = suggestion(name, used, list_all=was_set)
        if was_set or (hint and not any(other in name or name in other for other in used)):
            raise InputError(f"parameters.{name}: no formula uses this parameter.{hint}")
    return [f"parameters.{name} has no effect: no formula uses it." for name in unused]


def _unused_contacts(model: ParsedModel) -> list[str]:
    system = model.system
    routes = [system.gathered.known[name].route for name in system.fields]
    used = [route.travel for route in routes if isinstance(route, Commute)]
    return [
        *(f"contacts.{name} has no effect: no rate uses it." for name in system.unused_contacts),
        *(
            f"travel.{name} has no effect: commuting acts through a contact with "
            f'travel = "{name}", and no rate uses one.'
            for name, travel in system.travels.items()
            if travel.commutes and travel not in used
        ),
    ]


def age_warnings(model: ParsedModel) -> list[str]:
    """Warn of a rate that the last cohort holds constant although it goes on changing."""
    system, parameters = model.system, model.parameters
    if (cohorts := system.cohorts) is None:
        return []
    warnings = []
    for flow in system.parsed_flows:
        others = flow.rate.names - parameters.numbers.keys() - {AGE}
        per_head = flow.rate.substitute(dict.fromkeys(others, Formula.number(1)))
        if cohorts.changes_later(per_head, parameters, model.end):
            warnings.append(
                f"{flow.where} still changes after model.infection_age.oldest, but is held "
                "constant from there. Raise 'oldest', unless hardly anyone stays infected so long."
            )
    return warnings

"""A scenario's events, with their times listed and their names and formulas resolved."""

from collections.abc import Sequence
from dataclasses import dataclass

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.calendar import Calendar
from epifield._model.event_times import event_times
from epifield._model.parameters import Parameters
from spatial._scenario.event_keys import Event
from spatial._scenario.groups import EventPart
from spatial._scenario.passages import Passage, passages_of, seed_passages, source_name
from spatial._scenario.system import System
from spatial._scenario.values import ByPlace


@dataclass(frozen=True)
class ParsedEvent:
    """People who go from `source` to `target` at once; None is the outside world.

    Attributes:
        times: Those within the run, in order and tidy.
        too_late: The times that are written, but come after the end.
        reach: The share of each place that takes part, from `zones`, `towns` and `where`.
        amount: A number of people if `by_number`, and else a share of those in reach.
        infection: Whether those who go count as cases.
        passages: The plain compartments that `source` and `target` stand for, by group.
        is_first: False for the later parts of an event whose amount differs by group.
    """

    keys: Event
    times: list[float]
    too_late: list[float]
    source: str | None
    target: str | None
    reach: Formula
    amount: Formula
    infection: bool
    where: str
    passages: list[Passage]
    is_first: bool

    @property
    def by_number(self) -> bool:
        return self.keys.people is not None

    @property
    def amount_key(self) -> str:
        return f"{self.where}.{'people' if self.by_number else 'share'}"

    @property
    def formulas(self) -> list[tuple[str, Formula]]:
        return [(f"{self.where}.where", self.reach), (self.amount_key, self.amount)]


def parse_events(
    events: Sequence[Event], system: System, calendar: Calendar, end: float
) -> list[ParsedEvent]:
    in_parts = system.groups.events if system.groups else [[EventPart(one, [])] for one in events]
    return [
        _parse_event(part, system, calendar, end, f"events.{number}", part is parts[0])
        for number, parts in enumerate(in_parts)
        for part in parts
    ]


def _parse_event(
    part: EventPart, system: System, calendar: Calendar, end: float, where: str, is_first: bool
) -> ParsedEvent:
    keys, parameters = part.keys, system.parameters
    source, target, passages = _compartments(part, system, where)
    start, goal = passages[0].source, passages[0].target
    if keys.people is not None:
        amount = parameters.formula(keys.people, f"{where}.people")
        parameters.refuse_negative(amount, f"{where}.people")
    else:
        amount = parameters.define(keys.share, f"{where}.share")
        _require_share(amount, parameters, f"{where}.share")
        if goal in system.on_lines and start not in system.on_lines:
            raise InputError(
                f"{where}.share: {target} lives on lines and {source} does not, so no share of "
                f"{source} is on them. Give a number of 'people'."
            )
    infection = keys.infection
    if infection is None:
        ill = [name for name in system.infected if not system.population_of(name).environment]
        infection = not keys.is_seed and goal in ill and start not in ill
    times, too_late = event_times(keys, calendar, end, where)
    reach = _reach(keys, parameters, where)
    return ParsedEvent(
        keys, times, too_late, source, target, reach, amount, infection, where, passages, is_first
    )


def share_too_large(found: float, where: str, place: str = "") -> InputError:
    return InputError(
        f"{where}: comes to {found:.6g}{place}, but a share is from 0 to 1. Write 0.6 for 60%."
    )


def late_event_warnings(events: Sequence[ParsedEvent], end: float) -> list[str]:
    return [
        f"{event.where} does not happen at t = {event.too_late[0]:g}"
        f"{' or later' if len(event.too_late) > 1 else ''}, which is after time.end = {end:g}."
        for event in events
        if event.too_late and event.is_first
    ]


def interventions(events: Sequence[ParsedEvent]) -> str:
    """Name the events, seeds apart, that happen in the run. It is empty if there are none."""
    happening = [event for event in events if event.times and event.is_first]
    return ", ".join(event.where for event in happening if not event.keys.is_seed)


def _compartments(
    part: EventPart, system: System, where: str
) -> tuple[str | None, str | None, list[Passage]]:
    keys = part.keys
    if keys.is_seed:
        seeded = system.seeded(keys.compartment, f"{where}.compartment")
        passages = seed_passages(seeded, system, where)
        return source_name(passages, system), seeded, passages
    source = None if keys.source is None else system.find_members(keys.source, f"{where}.from")
    target = None if keys.target is None else system.find_members(keys.target, f"{where}.to")
    if source == target:
        raise InputError(f"{where}: 'from' and 'to' must differ.")
    return source, target, passages_of(part.passages or [(source, target, 1.0)], system, where)


def _reach(keys: Event, parameters: Parameters, where: str) -> Formula:
    reach = Formula.number(1)
    if keys.where is not None:
        reach = parameters.formula(keys.where, f"{where}.where")
        _require_share(reach, parameters, f"{where}.where")
    if keys.zones or keys.towns:
        zones, towns = (dict.fromkeys(names or [], 1.0) for names in (keys.zones, keys.towns))
        reach *= parameters.define(ByPlace(value=0.0, zones=zones, towns=towns), where)
    return reach


def _require_share(formula: Formula, parameters: Parameters, where: str) -> None:
    def check(changed: Parameters) -> None:
        if (value := changed.value(formula)) is not None and value > 1:
            raise share_too_large(value, where)

    parameters.refuse_negative(formula, where)
    parameters.require(check, [formula])

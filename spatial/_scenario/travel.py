"""Travel between places: the `[travel.NAME]` tables, parsed."""

from dataclasses import dataclass

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.calendar import Calendar
from epifield._model.flows import CompartmentModel
from spatial._scenario.journey_table import JourneyTable, journey_table
from spatial._scenario.parameters import Parameters
from spatial._scenario.travel_keys import Exponents, Travel


@dataclass(frozen=True, eq=False)
class ParsedTravel:
    """Attributes:
    place_kind: "zone" or "town".
    compartments, population: Who travels, and whose people fill the places.
    table, counts_people: The journeys, unless a `law` gives them, and whether not as shares.
    exponents: Those of the gravity law, by their keys.
    """

    commutes: bool
    place_kind: str
    compartments: list[str]
    population: str
    scale: Formula
    table: JourneyTable | None
    counts_people: bool
    law: str | None
    exponents: dict[str, Formula]
    where: str


def parse_travel(
    travel: Travel,
    model: CompartmentModel,
    on_lines: list[str],
    parameters: Parameters,
    calendar: Calendar,
    where: str,
) -> ParsedTravel:
    compartments = _travellers(travel, model, on_lines, f"{where}.compartments")
    scale = parameters.formula(1.0 if travel.scale is None else travel.scale, f"{where}.scale")
    parameters.refuse_negative(scale, f"{where}.scale")
    exponents = {}
    for key, given in (travel.exponents or Exponents()) if travel.law == "gravity" else ():
        if given is not None:
            parameters.constant(given, f"{where}.exponents.{key}")
            exponents[key] = parameters.formula(given, f"{where}.exponents.{key}")
    table = None if travel.law else journey_table(travel, calendar, where)
    parameters.notes.extend(table.notes if table else ())
    if table and travel.values is None and 0 < table.values.max(initial=0) <= 1:
        raise InputError(
            f'{where}.values: no flow is above 1. Say whether they are "shares" of the origin\'s '
            'people, or numbers of "people".'
        )
    return ParsedTravel(
        commutes=travel.kind == "commuting",
        place_kind=travel.between.removesuffix("s"),
        compartments=compartments,
        population=model.population_of(compartments[0]).name,
        scale=scale,
        table=table,
        counts_people=travel.values != "shares",
        law=travel.law,
        exponents=exponents,
        where=where,
    )


def _travellers(
    travel: Travel, model: CompartmentModel, on_lines: list[str], where: str
) -> list[str]:
    everyone = [name for name in model.populations[0].compartments if name not in on_lines]
    names = model.find_all(travel.compartments or everyone, where)
    for name in names:
        if name in on_lines:
            raise InputError(
                f"{where}: {name} lives on lines, and so cannot travel between places."
            )
    if len({model.population_of(name).name for name in names}) != 1:
        raise InputError(f"{where}: should be of one population. Give each a travel of its own.")
    return names

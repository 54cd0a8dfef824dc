"""How the names in a rate are read along the axis, and the processes that this makes of flows.

In a flow from a structured compartment, that compartment is its density, and any other is its
total. Elsewhere a factor that varies along the axis is integrated with its compartment.
"""

from collections.abc import Mapping

from epifield._errors import InputError
from epifield._formula import Formula
from epifield._model.expansion import Expansion
from epifield._model.flows import CompartmentModel, ParsedFlow
from epifield._model.group_contacts import OwnContact
from epifield._model.mixing import matrix_by_age
from epifield._model.proportional import per_head
from structured._general.stated.parameters import Parameters
from structured._general.stated.processes import (
    STRENGTH,
    Hazard,
    Integral,
    Lump,
    MixedTerm,
    Mixture,
    Processes,
    Route,
)
from structured._types import Array


class Reader:
    """Adds flows, and the integrals and contacts that they need, to `processes`."""

    def __init__(
        self,
        model: CompartmentModel,
        structured: list[str],
        parameters: Parameters,
        expansion: Expansion,
        weights: Mapping[str, list[float | str]],
        time_unit: str,
    ) -> None:
        """`weights` are those of each contact's matrices, in plain names."""
        self._model, self._structured, self._parameters = model, structured, parameters
        self._contacts, self._weights, self._time_unit = expansion.contacts, weights, time_unit
        self.variables = [*model.variables, *self._contacts]
        self.processes = Processes()
        self._axis = parameters.axis
        self._members = {name: (name,) for name in model.compartments} | {
            name: owner.compartments for name, owner in model.totals.items()
        }
        self._densities = {
            name for name, members in self._members.items() if set(members) <= set(structured)
        }
        self._by_age = {name for name, contact in self._contacts.items() if contact.keys.terms}
        self._read: dict[str, Formula] = {}
        self._integrals: dict[object, Formula] = {}

    def varies(self, formula: Formula) -> bool:
        """Tell whether a formula varies along the axis, its compartments aside."""
        by_itself = self._parameters.follows(formula, self._axis.symbol)
        return by_itself or not self._by_age.isdisjoint(formula.names)

    def totals(self, formula: Formula) -> Formula:
        """Return a formula with each compartment and contact as the environment has it."""
        names = sorted(formula.names.intersection(self.variables))
        return formula.substitute({name: self._total(name) for name in names})

    def summed(self, formula: Formula, where: str) -> Formula:
        """Return one number for a formula: what varies along the axis is integrated."""
        if not self.varies(formula):
            return self.totals(formula)
        if (weights := per_head(formula, self._densities)) is not None:
            return self._integral(weights)
        if formula.operation == "name":
            raise InputError(
                f"{where}: what depends on the {self._axis.kind} must multiply a compartment "
                f'that has one, as in "f({self._axis.symbol}) * {self._structured[0]}".'
            )
        parts = tuple(self.summed(part, where) for part in formula.arguments)
        return Formula(formula.operation, parts)

    def add_flow(self, flow: ParsedFlow, entry: Formula | None, is_new: bool, key: str) -> None:
        """`is_new` says that it brings about new infections."""
        processes, source, target = self.processes, flow.source, flow.target
        route = processes.add_route(Route(source, target, flow.infection, key))
        strength = Formula.variable(STRENGTH) if is_new else Formula.number(1)
        if entry is not None and target not in self._structured:
            raise InputError(f"{key}.entry: is only for a flow into a structured compartment.")
        if source in self._structured:
            rate = strength * self._hazard(flow)
            keeps_place = entry is None and self.keeps_place(target)
            processes.hazards.append(Hazard(source, target if keeps_place else None, rate, route))
            if target is not None and not keeps_place:
                leaving = self._integral({str(source): rate})
                processes.lumps.append(Lump(None, target, leaving, entry, None, key))
        elif self._is_density_of_arrivals(flow) and entry is None:
            processes.hazards.append(Hazard(None, target, strength * self.totals(flow.rate), route))
        else:
            rate = strength * self.summed(flow.rate, flow.where)
            processes.lumps.append(Lump(source, target, rate, entry, route, key))

    def keeps_place(self, target: str | None) -> bool:
        """Tell whether those who come from a structured compartment keep their age or size."""
        return target in self._structured and self._axis.kind != "time"

    def _is_density_of_arrivals(self, flow: ParsedFlow) -> bool:
        from_outside = flow.source is None and flow.target in self._structured
        return (
            from_outside and self.varies(flow.rate) and self._densities.isdisjoint(flow.rate.names)
        )

    def _hazard(self, flow: ParsedFlow) -> Formula:
        source = str(flow.source)
        if (weights := per_head(flow.rate, {source})) is not None:
            return self.totals(weights.get(source, Formula.number(0)))
        if self.varies(flow.rate) or source not in flow.rate.names:
            raise InputError(
                f"{flow.where}: is the whole flow, so it must be proportional to {source}, as in "
                f'"recovery * {source}".'
            )
        return self.totals(flow.rate / Formula.variable(source))

    def _total(self, name: str) -> Formula:
        if name not in self._read:
            if name in self._contacts:
                self._read[name] = self._contact(name, self._contacts[name])
            else:
                members = self._members[name]
                within = {one: Formula.number(1) for one in members if one in self._structured}
                rest = [Formula.variable(one) for one in members if one not in within]
                self._read[name] = Formula.total([self._integral(within), *rest])
        return self._read[name]

    def _integral(
        self, weights: Mapping[str, Formula], starts: Array | None = None, at_start: bool = False
    ) -> Formula:
        by_compartment: dict[str, Formula] = {}
        for name, weight in weights.items():
            for member in self._members[name]:
                earlier = by_compartment.get(member, Formula.number(0))
                by_compartment[member] = earlier + self.totals(weight)
        if not by_compartment:
            return Formula.number(0)
        key = frozenset(by_compartment.items()), starts is None or starts.tobytes(), at_start
        if key not in self._integrals:
            self._integrals[key] = self._gather(by_compartment, starts, at_start)
        return self._integrals[key]

    def _gather(
        self,
        weights: dict[str, Formula],
        starts: Array | None,
        at_start: bool,
        rest: Formula | None = None,
    ) -> Formula:
        name = f"_integral{len(self.processes.gatherings)}"
        self.processes.gatherings.append(Integral(name, weights, starts, at_start, rest))
        return Formula.variable(name)

    def _contact(self, name: str, contact: OwnContact) -> Formula:
        parameters, keys, where = self._parameters, contact.keys, contact.where
        of = parameters.formula(contact.of, f"{where}.of", self.variables)
        if not keys.terms:
            total = self.summed(of, f"{where}.of")
            return self._gather({}, None, True, total) if contact.at_start else total
        among = parameters.formula(contact.among, f"{where}.among", self.variables)
        amounts, sizes = (
            self._of_those_met(of, where, "of"),
            self._of_those_met(among, where, "among"),
        )
        terms = []
        for number, (term, given) in enumerate(zip(keys.terms, self._weights[name], strict=True)):
            key = keys.key_of_term(number, where)
            matrix = matrix_by_age(term, self._time_unit, self._axis.unit, key)
            weight = parameters.formula(given, f"{key}.weight", self.variables)
            parameters.refuse_negative(weight, f"{key}.weight")
            if self.varies(weight):
                raise InputError(f"{key}.weight: cannot depend on the age. Put that in the rate.")
            integrals = (
                self._integral(amounts, matrix.starts),
                self._integral(sizes, matrix.starts, keys.population == "initial"),
            )
            terms.append(MixedTerm(matrix, self.totals(weight), *(one.name for one in integrals)))
        self.processes.gatherings.append(Mixture(name, terms, keys.reciprocal))
        return Formula.variable(name)

    def _of_those_met(self, formula: Formula, where: str, key: str) -> dict[str, Formula]:
        if not (weights := per_head(formula, self._densities)):
            raise InputError(
                f"{where}.{key}: should be a sum of compartments that have an age, each with any "
                'factor, as in "I + 0.5 * A".'
            )
        return weights

"""C code for a model's flows. Users' names never reach it: it holds only indices and numbers."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path

from epifield._formula import Formula
from epifield._formula.operations import COMPARISONS
from spatial._scenario.derivatives import TINY
from spatial._scenario.system import EVERYONE, System, row_name
from spatial._solver.shared_parts import SharedParts

_C_NAMES = {"abs": "fabs", "gamma": "tgamma", "min": "least", "max": "greatest", "^": "pow"}
# Models that differ only in their values have one source.
_sources: dict[Hashable, str] = {}


def tally_count(system: System, is_open: bool = False) -> int:
    """Below the compartments come the cases and, if any come or go, each population's net inflow.

    `is_open` says that some do so otherwise than by a flow.
    """
    is_open |= bool(system.others) or any(None in (one.source, one.target) for one in system.flows)
    return len(system.by_population) * (1 + is_open) + len(system.by_group)


def kernel_source(system: System, nodal: Sequence[bool], wanted: Sequence[str] | None) -> str:
    """Return the library's source; with `wanted` terms, also that of the adjoint.

    `nodal` says which of the system's inputs are arrays.
    """
    members = tuple(tuple(population.rows) for population in system.by_population)
    rows = members, tuple(system.field_rows), tuple(system.infected_rows), len(system.by_group)
    terms = tuple(system.inputs), tuple(nodal), None if wanted is None else tuple(wanted)
    fields = tuple(system.gathered.known[name].source for name in system.fields)
    key = tuple(system.flows), rows, terms, fields
    if key not in _sources:
        _sources[key] = _write_source(system, nodal, wanted)
    return _sources[key]


def _write_source(system: System, nodal: Sequence[bool], wanted: Sequence[str] | None) -> str:
    writer = _Writer(system)
    model = "\n".join([*writer.forward(nodal), *([] if wanted is None else writer.back(wanted))])
    folder = Path(__file__).parent
    source = (folder / "reactions.c").read_text().replace("/* MODEL */", model)
    if system.fields:
        source += (folder / "gathering.c").read_text() + "".join(writer.fields(wanted))
    return source if wanted is None else source + (folder / "adjoint.c").read_text()


class _Writer:
    def __init__(self, system: System) -> None:
        self._system = system
        self._names = {row_name(row): f"u[{row}]" for row in range(system.size)}
        self._names |= {name: f"c[{index}]" for index, name in enumerate(system.inputs)}
        self._names[EVERYONE] = "total"
        # Groups repeat their sums in many rates, and make too much code to copy to each call.
        self._is_large = system.groups is not None
        self._rows = system.size + tally_count(system)
        self._gains = [self._gain(number) for number in range(len(system.flows))]

    def forward(self, nodal: Sequence[bool]) -> list[str]:
        system, flows = self._system, self._system.flows
        sizes = {"COMPARTMENTS": system.size, "ROWS": self._rows, "FLOWS": len(flows)}
        sizes |= {"FLOW_SLOTS": len(flows) + 1, "TERM_SLOTS": len(nodal) + 1}
        shared, rates = self._shared([flow.rate for flow in flows])
        in_diagonal, diagonal = self._shared([self._diagonal(row) for row in range(system.size)])
        everyone, infected = system.main.field_rows, system.main.infected_field_rows
        return [
            *(f"#define {name} {size}" for name, size in sizes.items()),
            _row_list("SOURCE", [flow.source for flow in flows]),
            _row_list("TARGET", [flow.target for flow in flows]),
            _function("double everyone(const double *u)", [f"return {_sum(everyone)}"]),
            _function("double infected(const double *u)", [f"return {_sum(infected)}"]),
            _function(
                "void prepare_terms(const double *const *given, const double **term, double *same)",
                [
                    f"term[{k}] = given[{k}]" if array else f"same[{k}] = *given[{k}]"
                    for k, array in enumerate(nodal)
                ],
            ),
            _function(
                "void load_terms(const double **term, const double *same, int64_t i, double *c)",
                [
                    f"c[{k}] = term[{k}][i]" if array else f"c[{k}] = same[{k}]"
                    for k, array in enumerate(nodal)
                ],
            ),
            self._of_state(
                "void rates(const double *u, const double *c, double *rate)",
                [f"rate[{f}] = {self._code(rate)}" for f, rate in enumerate(rates)],
                shared,
            ),
            _function(
                "void net_change(const double *rate, double *change)",
                [
                    f"change[{row}] = "
                    + _signed_sum(
                        "rate", {f: gain.get(row, 0) for f, gain in enumerate(self._gains)}
                    )
                    for row in range(self._rows)
                ],
            ),
            self._of_state(
                "double fastest_rate(const double *u, const double *c)",
                [
                    "double fastest = 0",
                    *(
                        f"fastest = greatest(fastest, fabs({self._code(entry)}))"
                        for entry in diagonal
                    ),
                    "return fastest",
                ],
                in_diagonal,
            ),
        ]

    def back(self, wanted: Sequence[str]) -> list[str]:
        system = self._system
        results = {row_name(row): f"d_u[{row}]" for row in range(system.size)}
        results |= {name: f"d_c[{k}]" for k, name in enumerate(wanted)} | {EVERYONE: "d_total"}
        shared, rates = self._shared([flow.rate for flow in system.flows])
        by_rate = [
            f"{result} += d_rate[{f}] * {slope}"
            for f, rate in enumerate(rates)
            for result, slope in self._slopes(rate, results, shared)
        ]
        return [
            f"#define WANTED {len(wanted)}",
            _function(
                "void net_change_back(const double *d_change, double *d_rate)",
                [
                    f"d_rate[{f}] = {_signed_sum('d_change', gain)}"
                    for f, gain in enumerate(self._gains)
                ],
            ),
            self._of_state(
                "void rates_back(const double *u, const double *c, const double *d_rate, "
                "double *d_u, double *d_c)",
                self._chained(by_rate, results, shared),
                shared,
            ),
            self._fastest_rate_back(results),
        ]

    def _fastest_rate_back(self, results: Mapping[str, str]) -> str:
        """It adds `d` times the slopes of `fastest_rate`. Few nodes need it."""
        shared, diagonals = self._shared([self._diagonal(row) for row in range(self._system.size)])
        statements = [
            f"double diagonal[] = {{{', '.join(map(self._code, diagonals))}}}",
            "int row = 0",
            "EACH(r, COMPARTMENTS) row = fabs(diagonal[r]) > fabs(diagonal[row]) ? r : row",
            "d = diagonal[row] < 0 ? -d : d",
            *(
                f"if (row == {row}) {result} += d * {slope}"
                for row, diagonal in enumerate(diagonals)
                for result, slope in self._slopes(diagonal, results, shared)
            ),
        ]
        arguments = "const double *u, const double *c, double d, double *d_u, double *d_c"
        chained = self._chained(statements, results, shared)
        return self._of_state(f"void fastest_rate_back({arguments})", chained, shared, "static")

    def _slopes(
        self, formula: Formula, results: Mapping[str, str], shared: Mapping[str, Formula]
    ) -> Iterator[tuple[str, str]]:
        """Yield where each of a formula's wanted slopes goes, and its code."""
        for name in sorted(formula.names):
            if name in results or name in shared:
                yield results.get(name, f"d_{name}"), self._code(formula.derivative(name))

    def _chained(
        self, statements: list[str], results: Mapping[str, str], shared: Mapping[str, Formula]
    ) -> list[str]:
        """Pass on what statements add to the gradients by shared parts and by the total."""
        return [
            *(f"double d_{name} = 0" for name in ("total", *shared)),
            *statements,
            *(
                f"{result} += d_{name} * {slope}"
                for name, part in reversed(list(shared.items()))
                for result, slope in self._slopes(part, results, shared)
            ),
            *(f"d_u[{row}] += d_total" for row in self._system.main.field_rows),
        ]

    def fields(self, wanted: Sequence[str] | None) -> Iterator[str]:
        """Yield the source of each gathered field, and with `wanted` inputs its transpose."""
        system = self._system
        terms = [name for name in wanted or () if name in system.terms]
        results = {row_name(row): [f"d_state[{row} * n + i]"] for row in range(system.size)}
        results |= {name: [f"d_terms[{k} * n + i]"] for k, name in enumerate(terms)}
        results |= {name: [f"d_fields[{k} * n + i]"] for k, name in enumerate(system.fields)}
        results[EVERYONE] = [results[row_name(row)][0] for row in system.field_rows]
        for k, field in enumerate(system.fields):
            source = system.gathered.known[field].source
            yield f"AT_EACH_NODE(source_{k}, FORWARDS, source[i] = {self._code(source)};)\n"
            if wanted is not None:
                additions = "".join(
                    f"\n  {result} += d_source[i] * {self._code(source.derivative(name))};"
                    for name in sorted(source.names & results.keys())
                    for result in results[name]
                )
                yield f"AT_EACH_NODE(source_back_{k}, BACKWARDS, {additions})\n"

    def _gain(self, number: int) -> dict[int, int]:
        """Return what each row gains by one person in a flow."""
        flow = self._system.flows[number]
        gain = {row: sign for row, sign in ((flow.source, -1), (flow.target, 1)) if row is not None}
        tallies = {flow.cases_row: flow.infection}
        if flow.group_row is not None:
            tallies[flow.group_row] = flow.infection
        for row, sign in gain.items():
            inflow = self._system.owner(row).inflow_row
            tallies[inflow] = tallies.get(inflow, 0) + sign
        return gain | tallies

    def _diagonal(self, row: int) -> Formula:
        """Return the Jacobian's diagonal entry, which measures stiffness."""
        system = self._system
        return Formula.total(
            [
                system.direct_slope(flow.rate, row) * gain[row]
                for flow, gain in zip(system.flows, self._gains, strict=True)
                if row in gain
            ]
        )

    def _shared(self, formulas: list[Formula]) -> tuple[dict[str, Formula], list[Formula]]:
        """Return the parts to compute first, and the formulas in terms of those."""
        found = SharedParts(formulas, self._is_large)
        self._names |= {name: name for name in found.parts}
        return found.parts, found.formulas

    def _of_state(
        self,
        signature: str,
        statements: list[str],
        shared: Mapping[str, Formula],
        kind: str = "INLINE",
    ) -> str:
        parts = [f"double {name} = {self._code(part)}" for name, part in shared.items()]
        kind = "static __attribute__((noinline))" if self._is_large else kind
        return _function(signature, ["double total = everyone(u)", *parts, *statements], kind)

    def _code(self, formula: Formula) -> str:
        operation = formula.operation
        if operation == "number":
            return f"({formula.value!r})"
        if operation == "name":
            return self._names[formula.name]
        parts = [self._code(argument) for argument in formula.arguments]
        if operation == "/":
            # As a reciprocal, so that the compiler can share it among rates and slopes.
            return f"({parts[0]} * (1 / ({parts[1]} + {TINY})))"
        if operation in ("+", "-", "*"):
            return f"({parts[0]} {operation} {parts[1]})"
        if operation in COMPARISONS:
            return f"({parts[0]} {operation} {parts[1]} ? 1.0 : 0.0)"
        if operation == "where":
            return f"({parts[0]} != 0 ? {parts[1]} : {parts[2]})"
        if operation == "mod":
            return f"({parts[0]} - {parts[1]} * floor({parts[0]} / {parts[1]}))"
        if operation == "log" or (operation == "^" and formula.arguments[1].operation != "number"):
            # Keeps I^p·log(I), in the slopes of a power law, at 0 where I is 0.
            parts[0] = f"({parts[0]} + 1e-300)"
        return f"{_C_NAMES.get(operation, operation)}({', '.join(parts)})"


def _function(signature: str, statements: list[str], kind: str = "INLINE") -> str:
    return f"{kind} {signature} {{\n" + "".join(f"  {line};\n" for line in statements) + "}"


def _row_list(name: str, rows: list[int | None]) -> str:
    entries = ", ".join("NOBODY" if row is None else str(row) for row in [*rows, None])
    return f"static const int {name}[] = {{{entries}}};"


def _sum(rows: list[int]) -> str:
    return _signed_sum("u", dict.fromkeys(rows, 1))


def _signed_sum(array: str, signs: dict[int, int]) -> str:
    terms = [f"{'+' if sign > 0 else '-'} {array}[{k}]" for k, sign in signs.items() if sign]
    return " ".join(terms) or "0"

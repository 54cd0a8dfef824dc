"""Where each population is in the state."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from epifield._model.populations import Population


@dataclass(frozen=True)
class PopulationRows(Population):
    """After the compartments come each population's cases, any groups' cases, and each net inflow.

    Attributes:
        infected: Its infected compartments.
        field_rows, infected_field_rows: Leave out the compartments on lines.
    """

    infected: list[str]
    rows: list[int]
    infected_rows: list[int]
    field_rows: list[int]
    infected_field_rows: list[int]
    cases_row: int
    inflow_row: int

    @property
    def has_prevalence(self) -> bool:
        return not self.environment and 0 < len(self.infected_field_rows) < len(self.field_rows)


def lay_out(
    populations: Sequence[Population],
    rows: Mapping[str, range],
    infected: Sequence[str],
    on_lines: Collection[str],
    groups: int,
) -> list[PopulationRows]:
    def rows_of(names: Sequence[str], left_out: Collection[str] = ()) -> list[int]:
        return [row for name in names if name not in left_out for row in rows[name]]

    size, laid_out = sum(map(len, rows.values())), []
    for number, population in enumerate(populations):
        own_infected = [name for name in infected if name in population.compartments]
        laid_out.append(
            PopulationRows(
                **vars(population),
                infected=own_infected,
                rows=rows_of(population.compartments),
                infected_rows=rows_of(own_infected),
                field_rows=rows_of(population.compartments, on_lines),
                infected_field_rows=rows_of(own_infected, on_lines),
                cases_row=size + number,
                inflow_row=size + len(populations) + groups + number,
            )
        )
    return laid_out

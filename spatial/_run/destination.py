"""The results folder, held by rank 0 for all."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epifield._files import write_atomically
from epifield._scenario import to_toml
from spatial._parallel.ranks import Ranks
from spatial._scenario.schema import Scenario

if TYPE_CHECKING:
    from epifield._results import ResultsFolder

Out = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Destination:
    """`folder` is None but on rank 0. The methods are collective."""

    path: Path
    folder: ResultsFolder | None
    ranks: Ranks

    def write[Result](self, task: Callable[[ResultsFolder], Result]) -> Result:
        """Run a task on rank 0, and give all ranks its result or its exception."""
        return self.ranks.on_root(lambda: task(self.folder))  # type: ignore[arg-type]

    def write_scenario(self, scenario: Scenario, name: str = "scenario.toml") -> None:
        self.write(lambda folder: write_atomically(folder.file(name), to_toml(scenario)))

    def write_table(self, name: str, header: list[str], rows: list[list[Any]]) -> None:
        def task(folder: ResultsFolder) -> None:
            from epifield._results import write_table

            write_table(folder.file(name), header, rows)

        self.write(task)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        def task(folder: ResultsFolder) -> None:
            from epifield._results import write_summary

            write_summary(folder, {**summary, "ranks": self.ranks.size}, _versions())

        self.write(task)


def check_destination(ranks: Ranks, out: Out, overwrite: bool) -> None:
    """Refuse a taken folder at once; it is claimed only when the input has proved sound."""

    def task() -> None:
        from epifield._results import ResultsFolder

        ResultsFolder.check(out, overwrite)

    ranks.on_root(task)


@contextmanager
def claim_destination(
    ranks: Ranks, out: Out, name: str, overwrite: bool, resume: bool = False
) -> Iterator[Destination]:
    held: list[ResultsFolder] = []

    def task() -> Path:
        from epifield._results import ResultsFolder

        if resume:
            held.append(ResultsFolder(Path(out or _latest(name)), resume=True))
        else:
            held.append(ResultsFolder.claim(out, name, overwrite))
        return held[0].path

    try:
        yield Destination(ranks.on_root(task), held[0] if held else None, ranks)
    finally:
        for folder in held:
            folder.close()


def _latest(name: str) -> Path:
    number = 1
    while Path("results", f"{name}-{number + 1}").is_dir():
        number += 1
    return Path("results", name if number == 1 else f"{name}-{number}")


def _versions() -> dict[str, str]:
    import dolfinx
    from petsc4py import PETSc

    return {
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
    }

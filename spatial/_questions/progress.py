"""Telling how far the work has come: a line for each stage, and a bar on a terminal alone."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from spatial._scenario.model import ParsedModel
from spatial._solver.clock import Clock
from spatial._solver.controller import Observer
from spatial._solver.problem import Array

# A rank's parent is a proxy, or a shell that the proxy started, and above that is mpirun.
_GENERATIONS_TO_MPIRUN = 3
_REDRAWS_A_SECOND = 4


@dataclass(frozen=True)
class Progress:
    """`shown` is true on rank 0 of a command, and nowhere in a user's script."""

    shown: bool

    def announce(self, stage: str) -> None:
        if self.shown:
            print(f"{stage} ...", file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def bar(self, stage: str, model: ParsedModel) -> Iterator[list[Observer]]:
        """Yield the observers that move a bar through the model's time."""
        if not (self.shown and _reaches_terminal()):
            self.announce(stage)
            yield [_Follower(self, lambda _: None)]
            return
        from rich import console, progress

        with progress.Progress(
            stage,
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("t = {task.completed:.4g} {task.description}", markup=False),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True, force_terminal=True),
            refresh_per_second=_REDRAWS_A_SECOND,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task(model.scenario.time.unit, total=model.end)
            yield [_Follower(self, lambda time: bar.update(task, completed=time))]


@dataclass
class _Follower(Observer):
    progress: Progress
    move: Callable[[float], None]

    def step(self, state: Array, clock: Clock, step: float) -> None:
        self.move(clock.time)

    def restart(self) -> None:
        self.progress.announce("The time steps left too great an error. Solving with shorter ones")


def _reaches_terminal() -> bool:
    """Under mpirun our stream is a pipe, so on Linux look at where mpirun's own goes."""
    if sys.stderr.isatty():
        return True
    process = Path("/proc", str(os.getpid()))
    with contextlib.suppress(OSError):
        for _ in range(_GENERATIONS_TO_MPIRUN):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = Path("/proc", parent)
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec")):
                return str((process / "fd" / "2").readlink()).startswith(("/dev/pts", "/dev/tty"))
    return False

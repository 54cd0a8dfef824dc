"""A progress bar for one rank to show: redrawn on a terminal, or a line for each tenth."""

import contextlib
import os
import sys
import time
from pathlib import Path
from typing import Any

from spatial._solver.controller import Clock, Observer

_WIDTH = 30


def announce(stage: str, shown: bool) -> None:
    if shown:
        print(f"{stage} ...", file=sys.stderr, flush=True)


class Progress(Observer):
    def __init__(self, label: str, end: float, unit: str, shown: bool) -> None:
        self._label, self._end, self._unit = label, end, unit
        self._shown = shown
        self._redraws = self._shown and _reaches_terminal()
        self._started = time.monotonic()
        self._last = -1

    def step(self, state: Any, clock: Clock, step: float) -> None:
        done = clock.time / self._end
        mark = int(done * (200 if self._redraws else 10) + 1e-9)
        if not self._shown or mark == self._last:
            return
        self._last = mark
        bar = ("#" * int(done * _WIDTH)).ljust(_WIDTH, ".")
        moment = f"t = {clock.time:.4g} {self._unit}".rstrip()
        line = (
            f"{self._label} [{bar}] {done:4.0%}  {moment}, {time.monotonic() - self._started:.0f} s"
        )
        print(
            f"\r{line}\033[K" if self._redraws else line,
            end="" if self._redraws and done < 1 else "\n",
            file=sys.stderr,
            flush=True,
        )


def _reaches_terminal() -> bool:
    """Under mpirun our stream is a pipe, so on Linux look at where mpirun's own goes."""
    if sys.stderr.isatty():
        return True
    process = Path("/proc", str(os.getpid()))
    with contextlib.suppress(OSError):
        for _ in range(3):
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec")):
                return str((process / "fd" / "2").readlink()).startswith(("/dev/pts", "/dev/tty"))
    return False

"""A command's wall time, and the peak memory of all its processes together. For Linux."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

_PAGE = os.sysconf("SC_PAGE_SIZE")


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int
    output: str


def python_on(ranks: int) -> list[str]:
    return [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks), sys.executable]


def measure(command: Sequence[str], settings: Mapping[str, str] | None = None) -> Usage:
    """Memory is the sum of resident sets, sampled 5 times a second. That counts shared libraries
    once for each process, so it errs on the high side."""
    environment = {**os.environ, "OMP_NUM_THREADS": "1", **(settings or {})}
    started, peak = time.perf_counter(), 0
    process = subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    while True:
        try:
            output, errors = process.communicate(timeout=0.2)
            break
        except subprocess.TimeoutExpired:
            peak = max(peak, _resident(str(process.pid)))
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{errors}")
    return Usage(time.perf_counter() - started, peak, output)


def _resident(pid: str) -> int:
    folder = Path("/proc", pid)
    with contextlib.suppress(OSError):
        lists = [path.read_text() for path in folder.glob("task/*/children")]
        own = int((folder / "statm").read_text().split()[1]) * _PAGE
        return own + sum(_resident(child) for child in " ".join(lists).split())
    return 0

"""One timed run of a contender, as a process of its own on one core."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.race import stopwatch
from benchmarks.race.cases import Case
from benchmarks.race.export import export

EPIFIELD, FREEFEM_OWN, FREEFEM_OURS, DOLFINX = CONTENDERS = (
    "epifield",
    "FreeFEM, own mesh",
    "FreeFEM, our mesh",
    "tutorial DOLFINx",
)
FREEFEM = "FreeFem++-nw"
_PEERS = Path(__file__).parents[1] / "peers"
_UNHURRIED = 1800.0


class OutOfTimeError(Exception):
    pass


@dataclass(frozen=True)
class Trial:
    """`solve` is the seconds of the time loop and any factorisation; `whole`, of the process."""

    refine: float
    steps: int
    nodes: int
    solve: float
    whole: float
    megabytes: float
    infected: float
    cases: float


class Track:
    """Runs the contenders on one case, in a scratch folder."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self._folder, self._numbers = case, folder, case.numbers()

    def run(
        self,
        contender: str,
        refine: float,
        steps: int,
        limit: float = _UNHURRIED,
        cold: bool = False,
    ) -> Trial:
        """The mesh is in the cache beforehand, unless the run is `cold`."""
        self_made = contender == FREEFEM_OWN and self.case.name != "mali"
        given = None if self_made else self._exported(refine)
        with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            cache = Path(scratch) if cold else self._folder / "cache"
            if contender == EPIFIELD:
                command = self._epifield(refine, self._numbers["end"], steps)
                _, whole, megabytes = _timed(command, Path(scratch), cache, limit)
                summary = json.loads(Path(scratch, "out/summary.json").read_text(encoding="utf-8"))
                nodes, solve = summary["nodes"], summary["seconds"]["solve"]
                infected, cases = summary["totals"]["I"], summary["cases"]
            else:
                command = self._peer(contender, refine, steps)
                printed, whole, megabytes = _timed(command, given or Path(scratch), cache, limit)
                nodes, solve, infected, cases = map(float, printed.split("result ")[-1].split()[:4])
        return Trial(refine, steps, int(nodes), solve, whole, megabytes, infected, cases)

    def _epifield(self, refine: float, end: float, steps: int) -> list[str]:
        # The peers write nothing, so only the first and last frames are kept.
        settings = {"mesh.refine": refine, "output.figures": "false"}
        settings |= {"time.end": end, "time.every": end, "time.step": end / steps}
        overrides = [f"--set={key}={value}" for key, value in settings.items()]
        return [sys.executable, "-m", "spatial", "run", self.case.name, "--out=out", *overrides]

    def _peer(self, contender: str, refine: float, steps: int) -> list[str]:
        numbers = self._numbers | {"refine": refine, "steps": steps}
        options = [word for name, value in numbers.items() for word in (f"-{name}", str(value))]
        if contender == DOLFINX:
            return [sys.executable, str(_PEERS / "tutorial_dolfinx.py"), *options]
        script = self.case.name if contender == FREEFEM_OWN else "given-mesh"
        return [FREEFEM, "-v", "0", "-ns", "-f", str(_PEERS / f"{script}.edp"), *options]

    def _exported(self, refine: float) -> Path:
        folder = self._folder / f"{self.case.name}-{refine}"
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
                command = self._epifield(refine, 1e-6, 1)
                _timed(command, Path(scratch), self._folder / "cache", _UNHURRIED)
                export(Path(scratch, "out"), self._numbers, folder)
        return folder


def _timed(command: list[str], folder: Path, cache: Path, limit: float) -> tuple[str, float, float]:
    """Return what a command prints, its seconds and its peak megabytes."""
    settings = {
        "EPIFIELD_CACHE": str(cache),
        "XDG_CACHE_HOME": str(cache),
        "FF_INCLUDEPATH": str(_PEERS),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    done = subprocess.run(
        [sys.executable, "-SP", stopwatch.__file__, str(limit), *command],
        cwd=folder,
        env=os.environ | settings,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode == stopwatch.TIMED_OUT:
        raise OutOfTimeError
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{(done.stdout + done.stderr)[-2000:]}")
    printed, seconds, megabytes = done.stdout.rsplit(maxsplit=2)
    return printed, float(seconds), float(megabytes)

"""`python -m benchmarks.race`."""

import argparse
import json
import shutil
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from benchmarks.race.cases import CASES
from benchmarks.race.contenders import CONTENDERS, EPIFIELD, FREEFEM, OutOfTimeError, Track, Trial
from benchmarks.race.ladder import climb
from benchmarks.race.report import Outcome, draw, table

_REPEAT_SECONDS, _MOST_REPEATS = 3.0, 5


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the table, and write race.md, race.png and race.json, which holds every run."""
    options = _parser().parse_args(arguments)
    names = options.case or ["ring-road"] * options.quick or [case.name for case in CASES]
    contenders = options.contender or CONTENDERS
    budget = options.budget or (12 if options.quick else 40)
    if shutil.which(FREEFEM) is None:
        _say("FreeFEM is left out. On Debian or Ubuntu: sudo apt-get install freefem++")
        contenders = [name for name in contenders if not name.startswith("FreeFEM")]
    options.out.mkdir(parents=True, exist_ok=True)
    outcomes, truths = [], {}
    with tempfile.TemporaryDirectory() as scratch:
        for case in (case for case in CASES if case.name in names):
            track = Track(case, Path(scratch))
            truth = truths[case.name] = case.truth or _converged(track)
            outcomes += [_race(track, name, truth, budget) for name in contenders]
    record = {"true I and cases": truths, "outcomes": [asdict(outcome) for outcome in outcomes]}
    (options.out / "race.json").write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    (options.out / "race.md").write_text(table(outcomes) + "\n", encoding="utf-8")
    draw(outcomes, options.out / "race.png")
    print(f"{table(outcomes)}\n\nError against time: {options.out / 'race.png'}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.race", description="Time epifield and its peers to 1% error."
    )
    parser.add_argument("--quick", action="store_true", help="only ring-road, on a small budget")
    parser.add_argument("--case", action="append", choices=[case.name for case in CASES])
    parser.add_argument("--contender", action="append", choices=CONTENDERS)
    parser.add_argument("--budget", type=float, help="seconds for each contender and case (40)")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    return parser


def _converged(track: Track) -> tuple[float, float]:
    """Halve the mesh size and the step together, and extrapolate to zero."""
    _say(f"{track.case.name}: computing the converged solution")
    refine, steps = track.case.converged_from
    coarse, fine = (track.run(EPIFIELD, k * refine, k * steps) for k in (1, 2))
    infected = (4 * fine.infected - coarse.infected) / 3
    cases = (4 * fine.cases - coarse.cases) / 3
    _say(
        f"  total I {infected:.7g} and cases {cases:.7g}; the run on {fine.nodes:,} nodes is "
        f"{fine.infected / infected - 1:+.3%} and {fine.cases / cases - 1:+.3%} from these"
    )
    return infected, cases


def _race(track: Track, contender: str, truth: tuple[float, float], budget: float) -> Outcome:
    _say(f"{track.case.name}: {contender}")
    left = budget

    def run(refine: float, steps: int) -> Trial:
        nonlocal left
        if left <= 0:
            raise OutOfTimeError
        trial = track.run(contender, refine, steps, left)
        left -= trial.whole
        _say(
            f"  {trial.nodes:>8,} nodes {steps:>5} steps {trial.solve:8.3f} s: "
            f"I {trial.infected / truth[0] - 1:+.2%}, cases {trial.cases / truth[1] - 1:+.2%}"
        )
        return trial

    # Compiling and meshing are not charged to the budget.
    track.run(contender, track.case.refine, track.case.steps)
    climbed = climb(run, truth, track.case.refine, track.case.steps)
    if (best := climbed.best()) is None:
        return Outcome(track.case.name, contender, climbed)
    settings, repeats = (contender, best[0].refine, best[0].steps), [best[0]]
    cold = track.run(*settings, cold=True)
    while len(repeats) < _MOST_REPEATS and sum(t.whole for t in repeats) < _REPEAT_SECONDS:
        repeats.append(track.run(*settings))
    solve = min(trial.solve for trial in [cold, *repeats])
    warm = replace(min(repeats, key=lambda trial: trial.whole), solve=solve)
    return Outcome(track.case.name, contender, climbed, warm, cold)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)

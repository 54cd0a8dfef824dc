"""Carrying out a command: check, prepare, claim the folder, answer, draw."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import cast

from epifield._errors import InputError
from epifield._scenario import Source
from spatial._commands.table import COMMANDS
from spatial._folder.destination import Destination, Out, check_destination, claim_destination
from spatial._parallel.ranks import Ranks
from spatial._questions.fronts.check import check_front
from spatial._questions.progress import Progress
from spatial._questions.question import Question, Summary
from spatial._questions.run.question import Run
from spatial._questions.text import aligned
from spatial._scenario.checks import scenario_warnings
from spatial._scenario.loading import Overrides, naming, read_scenario, short_name
from spatial._scenario.model import ParsedModel
from spatial._scenario.schema import Scenario


@dataclass(frozen=True)
class Answered:
    question: Question
    summary: Summary
    path: Path

    def closing_summary(self) -> str:
        """Return the answer, what to open, and the warnings. For rank 0."""
        lines = ["", self.question.scenario.title or "Done"]
        lines += self.question.describe(self.summary, self.path)
        lines += ["", f"Results are in {self.path}", *aligned(_what_to_open(self.path))]
        lines += [f"\nwarning: {warning}" for warning in self.summary["warnings"]]
        return "\n".join(lines)


def execute(
    name: str,
    ranks: Ranks,
    source: Source | Scenario,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: bool = False,
    resume: bool = False,
    show_progress: bool = False,
) -> Answered:
    """Collective. Nothing is written, or overwritten, until the input has proved sound."""
    if resume and overwrite:
        raise InputError("give --resume or --overwrite, not both.")
    command, progress = COMMANDS[name], Progress(show_progress and ranks.is_root)
    kind: type[Question] = resolve_name(f"spatial._questions.{name}.question:{name.title()}")
    scenario, folder_name = read_scenario(source, overrides), short_name(source) + command.suffix
    with naming(source):
        model = ParsedModel(scenario)
        check_front(model)
        question = kind(model, scenario_warnings(model, overrides), ranks, progress)
        question.check()
    if overwrite and Path(out or Path("results", folder_name)).resolve() in question.reads:
        raise InputError(f"{out}: holds the fit that this command reads. Give another --out.")
    check_destination(ranks, out, overwrite or resume)

    with ExitStack() as stack:
        claim = claim_destination(ranks, out, folder_name, scenario, overwrite, resume)
        # A folder that is resumed holds the mesh, so it alone is claimed before preparing.
        resumed = stack.enter_context(claim) if resume else None
        with naming(source):
            if resumed and not isinstance(question, Run):
                resumed.check_resumed_fit()
            elif resumed and (checkpoint := resumed.open_checkpoint()):
                cast(Run, question).resume_on(*checkpoint)
            progress.announce("Preparing the mesh and the model")
            question.prepare()
        destination = resumed or stack.enter_context(claim)
        with naming(source):
            destination.begin(question.scenario)
            summary = {"title": scenario.title, **question.answer(destination)}
            summary["warnings"] = question.warnings
            # The summary marks finished results, whatever becomes of the figures.
            destination.write_summary(summary)
            if command.figures and scenario.output.figures:
                _draw(command.figures, question, destination, summary)
        return Answered(question, summary, destination.path)


def _draw(figures: str, question: Question, destination: Destination, summary: Summary) -> None:
    question.progress.announce("Drawing the figures")
    before = question.elapsed()
    question.warnings += destination.write(
        lambda folder: resolve_name(f"spatial._figures.of_questions:{figures}")(folder, question)
    )
    if "seconds" in summary:
        summary["seconds"]["figures"] = round(question.elapsed() - before, 4)
    destination.write_summary(summary)


def _what_to_open(path: Path) -> dict[str, str]:
    found = {
        "Pictures": sorted(file.name for kind in ("png", "gif") for file in path.glob(f"*.{kind}")),
        "Tables": sorted(file.name for file in path.glob("*.csv")),
    }
    parts = {kind: ", ".join(names) for kind, names in found.items() if names}
    if (path / "view.py").exists():
        parts["ParaView"] = f"paraview --script={path / 'view.py'}   (or open fields.xdmf)"
    elif (path / "fields.xdmf").exists():
        parts["ParaView"] = f"open {path / 'fields.xdmf'}"
    return parts

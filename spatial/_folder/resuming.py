"""Whether, and from where, a run in a folder can go on."""

from pathlib import Path

from epifield._errors import InputError
from spatial._folder import checkpoint
from spatial._scenario.frames import end_time
from spatial._scenario.loading import read_scenario
from spatial._scenario.schema import Scenario


def resume_point(folder: Path, scenario: Scenario) -> checkpoint.Header | None:
    """Return the checkpoint, or None if the run was killed before its first. For rank 0."""
    now = checkpoint.identity(scenario)
    if not (folder / checkpoint.STATE).exists():
        if (folder / "summary.json").exists():
            raise InputError(f"{folder}: holds finished results, but no checkpoint to resume.")
        if (folder / "scenario.toml").exists():
            before = checkpoint.identity(read_scenario(folder / "scenario.toml"))
            checkpoint.refuse_changes(before, now, folder)
        return None
    header = checkpoint.read_header(folder)
    checkpoint.refuse_changes(header.scenario, now, folder)
    every = {"time.every": scenario.time.every or header.every}
    checkpoint.refuse_changes({"time.every": header.every}, every, folder)
    if end_time(scenario.time) < header.end:
        raise InputError(
            f"time.end: was {header.end:g} in {folder}. A resumed run may end later, not earlier."
        )
    _check_earlier_output(folder, header)
    return header


def check_same_fit(folder: Path, scenario: Scenario) -> None:
    """A fit may go on with other draws or another method. Its best point checks the data."""
    if (folder / "summary.json").exists() and not (folder / "best.json").exists():
        raise InputError(f"{folder}: holds finished results, but no fit to resume.")
    if (folder / "scenario.toml").exists():
        both = read_scenario(folder / "scenario.toml"), scenario
        before, now = (checkpoint.identity(own.model_copy(update={"fit": None})) for own in both)
        checkpoint.refuse_changes(before, now, folder)


def _check_earlier_output(folder: Path, header: checkpoint.Header) -> None:
    from epifield._results import Results

    series = folder / "series.csv"
    if not series.is_file() or series.stat().st_size < header.series_bytes:
        raise InputError(f"{series}: is missing, or shorter than when the run stopped.")
    with series.open("rb") as file:
        file.seek(header.series_bytes - 1)
        if file.read(1) != b"\n":
            raise InputError(f"{series}: has been edited since the run stopped.")
    if len(Results(folder).times) < header.frames:
        raise InputError(f"{folder / 'fields.xdmf'}: has fewer frames than when the run stopped.")

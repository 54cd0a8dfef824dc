"""Checkpoints: all that a run needs to go on, on any number of ranks.

`checkpoint/state.npz` holds nodal arrays in the order of `checkpoint/mesh.h5`, and a JSON header.
With its own mesh, a checkpoint does not depend on the mesher giving the same one again.
"""

from __future__ import annotations

import json
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._files import flush_to_disk, replacing
from epifield._scenario import check_version
from meshes._inputs import FileContent, files_read, named_files
from spatial._cache import digest, file_digest
from spatial._domain.domain import Domain
from spatial._scenario.schema import Scenario

if TYPE_CHECKING:
    from epifield._results import ResultsFolder

# Version 2 has the shadow of the state, and the events so far.
FORMAT_VERSION = 2
STATE, MESH = "checkpoint/state.npz", "checkpoint/mesh.h5"
Array = NDArray[np.float64]

# These keys do not touch the solution, or the columns and frames already written.
_FREE_KEYS = {
    "title": True,
    "compare": True,
    "control": True,
    "time": {"end", "every"},
    "mesh": {"max_nodes"},
    "output": {"figures", "animation", "checkpoint_seconds", "check_convergence", "large_town"},
}


@dataclass(frozen=True)
class Header:
    """The small parts of a checkpoint. `scenario` is what `identity` gave."""

    scenario: dict[str, Any]
    end: float
    every: float
    clock: dict[str, Any]
    monitor: dict[str, Any]
    frames: int
    series_bytes: int


def identity(scenario: Scenario) -> dict[str, Any]:
    """Return the keys that decide the solution, with each file standing for its content."""
    table = scenario.model_dump(by_alias=True, exclude_defaults=True, exclude=_FREE_KEYS)  # type: ignore[arg-type]
    mesh_files = named_files(scenario.mesh)

    def content(path: Path) -> str:
        beside = [file for file in mesh_files if file.stem == path.stem or file.parent == path]
        own = {path, *beside, *path.glob("fields/*.h5")}  # the frames, if it is an earlier run
        linked = [file_digest(file) for file in files_read(path) if file not in own]
        return FileContent.of(
            "file " + digest(sorted(map(file_digest, own))), digest(linked) if linked else None
        )

    def flatten(value: Any, key: str) -> Iterator[tuple[str, Any]]:
        if isinstance(value, Mapping | list | tuple):
            items = value.items() if isinstance(value, Mapping) else enumerate(value)
            for part, item in items:
                yield from flatten(item, f"{key}.{part}" if key else str(part))
        elif isinstance(value, Path):
            yield key, content(value)
        else:
            yield key, value if isinstance(value, int | float) else str(value)

    return dict(flatten(table, ""))


def refuse_changes(before: dict[str, Any], now: dict[str, Any], folder: Path) -> None:
    for key in {**before, **now}:
        old, new = (keys.get(key, "its default") for keys in (before, now))
        if old != new:
            files = all(str(value).startswith("file ") for value in (old, new))
            change = "the file's content differs" if files else f"it was {old}, and is now {new}"
            raise InputError(
                f"{key}: cannot change when resuming {folder}: {change}. Only time.end may."
            )


def keep_mesh(domain: Domain, folder: ResultsFolder) -> None:
    path = folder.file(MESH)
    with replacing(path) as draft:
        draft.write_bytes(domain.stored.content())
        flush_to_disk(draft)


def save(
    folder: ResultsFolder | None, header: Header, domain: Domain, arrays: Mapping[str, Array]
) -> None:
    """Collective; `folder` is None but on rank 0."""
    whole = {name: domain.gather(array) for name, array in arrays.items()}
    if folder is not None:
        text = json.dumps({"format_version": FORMAT_VERSION, **asdict(header)})
        path = folder.file(STATE)
        with replacing(path) as draft:
            with draft.open("wb") as file:
                np.savez(file, allow_pickle=False, header=np.array(text), **whole)
            flush_to_disk(draft)


def read_header(folder: Path) -> Header:
    path = folder / STATE
    try:
        with zipfile.ZipFile(path) as archive, np.load(path) as stored:
            if archive.testzip() is not None:
                raise ValueError("its checksum is wrong")
            content = json.loads(str(stored["header"]))
        check_version(content.pop("format_version"), FORMAT_VERSION, str(path))
        return Header(**content)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: this checkpoint is damaged: {error}.") from None


def load(folder: Path, domain: Domain, arrays: Mapping[str, Array]) -> None:
    """Fill the arrays in place. Collective."""
    for name, array in arrays.items():
        whole = np.empty(0)
        with domain.ranks.together():
            if domain.ranks.is_root:
                with np.load(folder / STATE) as stored:
                    whole = stored[name]
        array[:] = domain.scatter(whole)

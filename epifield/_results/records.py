"""The tables and the summary of a results folder."""

import json
import math
import platform
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from epifield._csv import csv_lines
from epifield._files import write_atomically
from epifield._results.folder import ResultsFolder

FORMAT_VERSION = 1


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    write_atomically(path, csv_lines([header, *rows]))


def write_summary(
    folder: ResultsFolder, summary: Mapping[str, Any], versions: Mapping[str, str] | None = None
) -> None:
    """Write `summary.json`, adding the format's version and those of the software."""
    content = stamped_summary(summary, versions)
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    write_atomically(folder.file("summary.json"), text + "\n")


def stamped_summary(
    summary: Mapping[str, Any], versions: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Return the summary as `summary.json` holds it."""
    software = {name: _installed(name) for name in ("epifield", "numpy", "scipy", "meshio")}
    software |= {**summary.get("versions", {}), **(versions or {})}
    content = {
        "format_version": FORMAT_VERSION,
        **summary,
        "versions": {"python": platform.python_version(), **software},
    }
    return _plain(content)


@cache
def _installed(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"


def _plain(value: Any) -> Any:
    """JSON has no NumPy types, NaN or infinity: what has no finite value is null."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""Telling whether a folder still holds the same run."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epifield._errors import InputError
from epifield._files import write_atomically

# Random text, which a run replaces before it changes anything else in the folder.
_MARK = ".epifield-run"
# A run writes these once. They give away a writer that leaves no mark, as release 1.0 does.
_WRITTEN_ONCE = ("scenario.toml", "fields/mesh.h5")


def mark_new_run(folder: Path) -> None:
    write_atomically(folder / _MARK, uuid.uuid4().hex + "\n")


class RunWatch:
    """Remembers which run a folder holds."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._mark = self._read_mark()
        self._stamps = {name: stamp for name in _WRITTEN_ONCE if (stamp := self._stamp(name))}

    @contextmanager
    def same_run(self) -> Iterator[None]:
        """Refuse what was read inside, or went wrong there, if the run is no longer the same."""
        try:
            yield
        except Exception:
            self._check()
            raise
        self._check()

    def _check(self) -> None:
        stamps = {name: self._stamp(name) for name in self._stamps}
        if self._read_mark() != self._mark or stamps != self._stamps:
            raise InputError(
                f"{self._folder}: was overwritten, resumed or moved after these results were "
                "opened. Call load_results for what it holds now; to keep both runs, give each "
                "a folder of its own."
            ) from None

    def _read_mark(self) -> bytes | None:
        try:
            return (self._folder / _MARK).read_bytes()
        except OSError:
            return None

    def _stamp(self, name: str) -> tuple[int, int] | None:
        try:
            status = (self._folder / name).stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size

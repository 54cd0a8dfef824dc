"""Who may write in a folder, and which of its files are ours to replace."""

from __future__ import annotations

import contextlib
import errno
import itertools
import os
from pathlib import Path
from types import TracebackType

from epifield._errors import InputError
from epifield._files import DRAFT_PREFIX
from epifield._results.run_mark import mark_new_run

# Lists our files, one a line, and is locked for as long as a run writes.
_LEDGER = ".epifield-files"
_ALWAYS_WRITTEN = ("fields.xdmf", "series.csv", "summary.json", "scenario.toml")


class _TakenError(InputError):
    pass


def own_files(path: Path) -> list[str]:
    """Return the files of the results in a folder; all its files, if the ledger was lost."""
    found = [*path.glob("[!.]*"), *path.glob("[!.]*/[!.]*")]
    names = sorted(file.relative_to(path).as_posix() for file in found if file.is_file())
    if not (path / _LEDGER).is_file():
        return names
    listed = set((path / _LEDGER).read_text(encoding="utf-8").splitlines())
    return [name for name in names if name in listed]


class ResultsFolder:
    """A folder claimed for one run. Ask it for the path of every file to write."""

    def __init__(self, path: Path, overwrite: bool = False, resume: bool = False) -> None:
        self.path = path
        self._marked = False
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._ledger = (path / _LEDGER).open("a+", encoding="utf-8")
        except OSError as error:
            cause = "a file of that name is in the way" if path.is_file() else error.strerror
            raise InputError(f"{path}: cannot be used as a results folder: {cause}.") from None
        try:
            self._lock()
            self._ledger.seek(0)
            self._ours = {name for name in self._ledger.read().splitlines() if self._inside(name)}
            self._admit(overwrite, resume)
        except BaseException:
            self._ledger.close()
            raise

    @classmethod
    def claim(
        cls, out: str | os.PathLike[str] | None, name: str, overwrite: bool = False
    ) -> ResultsFolder:
        """Claim `out`, or else the first free one of results/NAME, results/NAME-2, …"""
        if out is not None or overwrite:
            return cls(Path("results", name) if out is None else Path(out), overwrite)
        for number in itertools.count(1):
            with contextlib.suppress(_TakenError):
                return cls(Path("results", name if number == 1 else f"{name}-{number}"))
        raise AssertionError

    @staticmethod
    def latest(name: str) -> Path:
        """Return the last of results/NAME, results/NAME-2, …, which is the one to resume."""
        number = 1
        while Path("results", f"{name}-{number + 1}").is_dir():
            number += 1
        return Path("results", name if number == 1 else f"{name}-{number}")

    @classmethod
    def check(cls, out: str | os.PathLike[str] | None, overwrite: bool) -> None:
        """Refuse now, changing nothing, a folder that `claim` would refuse after a long set-up."""
        if out is not None and Path(out, _LEDGER).exists():
            cls(Path(out), resume=overwrite).close()

    def file(self, name: str) -> Path:
        """Return the path to write `name` to, and record the file as ours."""
        path = self.path / name
        if name not in self._ours:
            self._refuse_foreign(name)
            self._ledger.write(name + "\n")
            self._ledger.flush()
            self._ours.add(name)
        self._mark()
        path.parent.mkdir(exist_ok=True)
        return path

    def names(self) -> list[str]:
        return sorted(name for name in self._ours if (self.path / name).exists())

    def remove(self, name: str) -> None:
        if name in self._ours:
            self._mark()
            (self.path / name).unlink(missing_ok=True)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._ledger.close()

    def __enter__(self) -> ResultsFolder:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self.close()

    def _lock(self) -> None:
        try:
            import fcntl
        except ImportError:
            return  # Windows: as on a file system without locks
        try:
            fcntl.flock(self._ledger, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Some cluster file systems have no locks; the ledger still guards finished results.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise _TakenError(
                    f"{self.path}: another run is writing to this folder. Choose another --out."
                ) from None

    def _mark(self) -> None:
        """Before the first change, tell those who read the folder that it holds another run."""
        if not self._marked:
            mark_new_run(self.path)
            self._marked = True

    def _inside(self, name: str) -> bool:
        return self.path.resolve() in (self.path / name).resolve().parents

    def _admit(self, overwrite: bool, resume: bool) -> None:
        for name in _ALWAYS_WRITTEN:
            if name not in self._ours:
                self._refuse_foreign(name)
        if self.names() and not (overwrite or resume):
            raise _TakenError(
                f"{self.path}: holds earlier results. "
                "Choose another --out, or replace them with --overwrite (overwrite=True in Python)."
            )
        for folder in {self.path, *((self.path / name).parent for name in self._ours)}:
            for draft in folder.glob(DRAFT_PREFIX + "*"):
                draft.unlink()
        if not resume:
            # Indexes go before the data that they point to.
            for name in sorted(self._ours, key=lambda name: "/" in name):
                self.remove(name)
            self._ledger.truncate(0)
            self._ours.clear()

    def _refuse_foreign(self, name: str) -> None:
        if os.path.lexists(self.path / name):
            raise _TakenError(
                f"{self.path / name}: epifield did not write this file, and will not replace it. "
                "Move it, or choose another --out."
            )

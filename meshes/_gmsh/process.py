"""Calling gmsh from any thread, beside the user's own gmsh session, and with a time limit.

gmsh has one global state, cannot be interrupted, and ends its process on some faults. So it is
never loaded here: `worker.py` loads it, and runs each task in a new copy of itself.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from epifield._errors import RunError

_START = "import sys; sys.path[:] = sys.argv[1:]; from meshes._gmsh.worker import serve; serve()"


class GmshError(RunError):
    """gmsh refused its task, crashed, or ran out of time."""


class GmshMissing(RunError):
    """gmsh cannot be loaded on this machine."""


class _Worker:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> "subprocess.Popen[bytes]":
        if self._process is None or self._process.poll() is not None:
            self.stop()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, *map(os.path.abspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            )
        return self._process

    def ask(self, request: object) -> list[tuple[str, Any]]:
        process = self.start()
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.stop()
            return [("failed", "its process ended")]
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """Close the worker's input, at which it ends its task and itself."""
        process, self._process = self._process, None
        if process is not None:
            for pipe in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(OSError):
                    pipe.close()
            try:
                process.wait(timeout=1)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


# By process id, since a forked copy of this process must not use its parent's pipes.
_workers: dict[int, _Worker] = {}


def _own_worker() -> _Worker:
    return _workers.setdefault(os.getpid(), _Worker())


atexit.register(lambda: _own_worker().stop())


def start_gmsh() -> None:
    """Let gmsh load in the background, for a task that will follow."""
    worker = _own_worker()
    with worker.lock:
        worker.start()


def in_gmsh[Result](task: Callable[..., Result], *arguments: Any, seconds: float) -> Result:
    """Return `task(*arguments)`, run in a new and silent gmsh session.

    The task is a function at the top of a module, and imports gmsh itself. Its module should
    import little else, for the worker has to load it. An `InputError` is passed on as it is.
    """
    return each_in_gmsh(task, [arguments], seconds)[0]


def each_in_gmsh[Result](
    task: Callable[..., Result], calls: Sequence[tuple[Any, ...]], seconds: float
) -> list[Result]:
    """Like `in_gmsh`, for several tuples of arguments, whose sessions run side by side."""
    worker = _own_worker()
    with worker.lock:
        replies = worker.ask((task, calls, seconds, Path.cwd()))
    return [_result(*reply) for reply in replies]


def _result(outcome: str, value: Any) -> Any:
    if outcome == "pickled":
        outcome, value = pickle.loads(value)
    if outcome == "missing":
        raise GmshMissing(
            f"this needs gmsh, which cannot be loaded here ({value}). Install it as "
            "docs/install.md says, or make the mesh on another machine and name it as the "
            "mesh's 'file': running on a ready mesh needs no gmsh."
        )
    if outcome == "raised":
        raise value
    if outcome == "failed":
        raise GmshError(f"gmsh failed: {value}.")
    return value

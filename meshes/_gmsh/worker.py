"""The process that holds gmsh. `process.py` starts it and sends it tasks."""

import multiprocessing
import os
import pickle
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from typing import Any

from epifield._errors import InputError

_CAN_FORK = "fork" in multiprocessing.get_all_start_methods()


def serve() -> None:
    """Answer tasks from standard input until it is closed."""
    # gmsh and users' scripts print, which must not get into the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    try:
        import gmsh  # noqa: F401

        missing = ""
    except Exception as error:
        missing = str(error) or type(error).__name__
    while True:
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)
        replies.write(pickle.dumps(("missing", missing)) if missing else _in_a_copy(*request))
        replies.flush()


def _in_a_copy(task: Callable[..., Any], arguments: Any, seconds: float, folder: str) -> bytes:
    """A copy starts with gmsh untouched, so that no task's result depends on an earlier one."""
    context: Any = multiprocessing.get_context("fork" if _CAN_FORK else "spawn")
    receiver, sender = context.Pipe(duplex=False)
    copy = context.Process(target=_perform, args=(task, arguments, folder, sender))
    copy.start()
    sender.close()
    try:
        # Nothing arrives on the input during a task, unless it is closed because the caller left.
        watched: list[Any] = [receiver, sys.stdin] if _CAN_FORK else [receiver]
        if receiver in wait(watched, seconds):
            return bytes(receiver.recv_bytes())
        return pickle.dumps(("failed", f"it was stopped after {seconds:.0f} s"))
    except EOFError:
        return pickle.dumps(("failed", "it crashed or ran out of memory"))
    finally:
        copy.kill()
        copy.join()
        receiver.close()


def _perform(task: Callable[..., Any], arguments: Any, folder: str, sender: Connection) -> None:
    import gmsh

    try:
        os.chdir(folder)
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)
        reply = "done", task(*arguments)
    except InputError as error:
        reply = "raised", error
    except Exception as error:
        reply = "failed", str(error).rstrip(". ") or type(error).__name__
    sender.send_bytes(pickle.dumps(reply))

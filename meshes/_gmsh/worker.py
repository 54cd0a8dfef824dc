"""The process that holds gmsh. `process.py` starts it and sends it tasks."""

import multiprocessing
import os
import pickle
import sys
import time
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
        replies.write(pickle.dumps([("missing", missing)] if missing else _in_copies(*request)))
        replies.flush()


def _in_copies(
    task: Callable[..., Any], calls: list[Any], seconds: float, folder: str
) -> list[Any]:
    """Make all the calls at once, each in a copy of this process, in which gmsh is untouched.

    So no result depends on an earlier task, or on the number of cores.
    """
    context: Any = multiprocessing.get_context("fork" if _CAN_FORK else "spawn")
    copies, receivers, deadline = [], [], time.monotonic() + seconds
    try:
        for arguments in calls:
            receiver, sender = context.Pipe(duplex=False)
            receivers.append(receiver)
            copies.append(context.Process(target=_perform, args=(task, arguments, folder, sender)))
            copies[-1].start()
            sender.close()
        # Nothing arrives on the input during a task, unless it is closed because the caller left.
        caller: list[Any] = [sys.stdin] if _CAN_FORK else []
        replies = []
        for receiver in receivers:
            if receiver not in wait([receiver, *caller], max(deadline - time.monotonic(), 0)):
                return [("failed", f"it was stopped after {seconds:.0f} s")]
            replies.append(("pickled", receiver.recv_bytes()))
        return replies
    except EOFError:
        return [("failed", "it crashed or ran out of memory")]
    except OSError as error:
        return [("failed", f"its process could not be started: {error.strerror}")]
    finally:
        for copy in filter(lambda copy: copy.pid, copies):
            copy.kill()
            copy.join()
        for receiver in receivers:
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

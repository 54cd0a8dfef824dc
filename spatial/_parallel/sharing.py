"""Give every rank the bytes that rank 0 has, with no file system in common."""

import contextlib
import mmap
import tempfile
from pathlib import Path

from spatial._parallel.ranks import MPI, Ranks

# Up to this size, a copy for each rank is small beside the libraries that it has loaded.
_COPIED_BYTES = 16_000_000


def share_bytes(content: bytes, ranks: Ranks) -> bytes | mmap.mmap:
    """Collective. The ranks of a node map one copy of a large content, in a file without a name."""
    comm = ranks.comm
    if comm.size == 1:
        return content
    if comm.bcast(len(content)) <= _COPIED_BYTES:
        return comm.bcast(content)
    from mpi4py.util import pkl5  # for messages of over 2 GB

    with contextlib.ExitStack() as held:
        node = _on_this_node(comm)
        held.callback(node.Free)
        same_place_in_node = comm.Split(node.rank)
        held.callback(same_place_in_node.Free)
        if node.rank == 0:
            content = pkl5.Intracomm(same_place_in_node).bcast(content)
        path = Path()
        with ranks.together():
            if node.rank == 0:
                folder = held.enter_context(tempfile.TemporaryDirectory(prefix="epifield-"))
                path = Path(folder, "shared")
                _write(path, content)
        path = node.bcast(path)
        with ranks.together(), path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return mapped


def _on_this_node(comm: MPI.Intracomm) -> MPI.Comm:
    return comm.Split_type(MPI.COMM_TYPE_SHARED)


def _write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        cause = f"{error.strerror}. TMPDIR names another folder"
        raise OSError(error.errno, cause, str(path)) from None

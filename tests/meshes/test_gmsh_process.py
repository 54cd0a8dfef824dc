"""gmsh's own process: threads, the user's session, time limits, and machines without gmsh."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import meshes
from meshes._gmsh.process import GmshError, in_gmsh

KEYS = {"shape": "disc", "bounds": [[0, 50], [0, 50]], "size": 4}
ROAD = {**KEYS, "roads": [[[10, 25], [40, 25]]], "road_width": 4}


def test_threads_get_the_same_mesh():
    alone = meshes.build(**ROAD)
    with ThreadPoolExecutor(3) as threads:
        for mesh in threads.map(lambda _: meshes.build(**ROAD), range(3)):
            np.testing.assert_array_equal(mesh.points, alone.points)
            np.testing.assert_array_equal(mesh.cells, alone.cells)


def test_the_users_session_and_another_process_change_nothing(shell):
    script = f"""
import gmsh, meshes, zlib
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
gmsh.model.add("mine")
gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
gmsh.model.occ.synchronize()
gmsh.option.setNumber("Mesh.MeshSizeFactor", 9)
mesh = meshes.build(**{ROAD})
assert (gmsh.model.getCurrent(), gmsh.model.getEntities(2)) == ("mine", [(2, 1)])
assert gmsh.option.getNumber("Mesh.MeshSizeFactor") == 9
print(mesh.points.sum().hex(), mesh.cells[::7].sum())
"""
    mesh = meshes.build(**ROAD)
    printed = shell(sys.executable, "-c", script).stdout.split()
    assert printed == [mesh.points.sum().hex(), str(mesh.cells[::7].sum())]


@pytest.mark.parametrize(
    ("task", "arguments", "seconds", "message"),
    [(time.sleep, [600], 1, "stopped after 1 s"), (os.abort, [], 100, "crashed")],
)
def test_a_task_that_hangs_or_crashes_leaves_gmsh_usable(task, arguments, seconds, message):
    with pytest.raises(GmshError, match=message):
        in_gmsh(task, *arguments, seconds=seconds)
    assert len(meshes.build(**KEYS).points) > 100


def test_without_gmsh_there_is_one_message_and_lattices_still_work(shell, tmp_path):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object')")
    command = sys.executable, "-m", "meshes", "--bounds", 0, 9, 0, 9, "--shape"
    failed = shell(*command, "disc", code=1)
    assert "needs gmsh" in failed.stderr and "libGLU" in failed.stderr
    assert "Traceback" not in failed.stderr
    shell(*command, "rectangle")
    assert len(meshes.read(tmp_path / "region.msh").points) > 100

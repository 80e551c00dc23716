"""Calling gmsh, which has one set of options for a whole process."""

from __future__ import annotations

import importlib.util
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fevege.errors import InputError
from fevege.support.arrays import Floats, Integers


def gmsh_identity() -> bytes:
    """Bytes that change with gmsh's version or with how it is called, found without loading its library."""
    found = importlib.util.find_spec("gmsh")
    return Path(__file__).read_bytes() + (Path(found.origin).read_bytes() if found and found.origin else b"")


def with_gmsh[T](what: str, work: Callable[..., T], *arguments: Any, isolated: bool = False) -> T:
    """Call `work(gmsh, *arguments)` with a quiet gmsh at its defaults, whose failures are InputErrors about `what`.

    If `isolated`, or if the user has gmsh open, that happens in another process, so that no option leaks either way.
    """
    try:
        import gmsh
    except OSError as error:
        raise InputError(f"gmsh needs a system library that is missing ({error}); `make setup` installs it") from None
    if isolated or gmsh.isInitialized():
        return _in_another_process(what, work, arguments)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("fevege")
        return work(gmsh, *arguments)
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises nothing more specific
            raise
        raise InputError(f"{what}: gmsh failed: {error}") from None
    finally:
        gmsh.finalize()


def _in_another_process[T](what: str, work: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    """Not by multiprocessing, which would run the user's script again."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "call")).write_bytes(pickle.dumps((what, work, *arguments)))
        code = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _answer; _answer(sys.argv[1])"
        done = subprocess.run([sys.executable, "-c", code, path, *sys.path], capture_output=True, text=True)
        if done.returncode:
            raise InputError(f"{what}: gmsh failed: {done.stderr.strip().rpartition('\n')[2]}")
        if isinstance(result := pickle.loads(path.read_bytes()), InputError):
            raise result
        return result


def _answer(name: str) -> None:
    try:
        result = with_gmsh(*pickle.loads(Path(name).read_bytes()))
    except InputError as error:
        result = error
    Path(name).write_bytes(pickle.dumps(result))


def cells_of(gmsh: Any, dimension: int, entity: int = -1) -> Integers:
    """Node tags of the segments or triangles. Curved elements lose their midpoints and quadrangles are split."""
    found = [np.empty((0, dimension + 1), np.int64)]
    for kind, _, nodes in zip(*gmsh.model.mesh.getElements(dimension, entity), strict=True):
        _, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
        cells = nodes.reshape(-1, count)[:, :corners].astype(np.int64)
        found += [cells[:, :3], cells[:, [0, 2, 3]]] if corners == 4 else [cells]
    return np.concatenate(found)


def used_nodes(gmsh: Any, cells: Integers) -> tuple[Floats, Integers]:
    """The points (x, y, z) of the nodes that `cells` use, and the cells numbered by them."""
    tags, points, _ = gmsh.model.mesh.getNodes()
    used, numbered = np.unique(cells, return_inverse=True)
    order = np.argsort(tags)
    return points.reshape(-1, 3)[order[np.searchsorted(tags[order], used.astype(tags.dtype))]], numbered.reshape(
        cells.shape
    )

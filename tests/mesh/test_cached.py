"""The cache of coarse meshes."""

import numpy as np
import pytest

from fevege.case.domain import Domain
from fevege.mesh.coarse import coarse_mesh
from fevege.support.cache import cache_folder, cached_arrays
from fevege.terrain.site import read_site

FINER = {"bounds": [2, 2, 5, 5], "resolution": 0.5}
CHANGES = [
    {},
    {"size": [12.0, 10.001]},
    {"resolution": 0.9},
    {"periodic": True},
    {"periodic": [True, False]},
    {"margin": 2.0},
    {"refine": [FINER]},
    {"refine": [FINER | {"resolution": 0.4}]},
    {"refine": [FINER | {"bounds": [3, 2, 6, 5]}]},
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FEVEGE_CACHE", str(tmp_path))
    cache_folder.cache_clear()
    yield cache_folder("meshes")
    cache_folder.cache_clear()


def meshed(changes):
    mesh = coarse_mesh(read_site(Domain(**{"size": [12.0, 10.0], "resolution": 1.0} | changes)))
    return mesh.points.tobytes(), mesh.cells.tobytes(), mesh.in_results.tobytes()


def test_each_site_gets_its_own_mesh_back_without_meshing_again(folder):
    first, entries = list(map(meshed, CHANGES)), {path: path.stat().st_ino for path in folder.iterdir()}
    assert len(set(first)) == len(entries) == len(CHANGES)
    assert list(map(meshed, CHANGES)) == first
    assert meshed({"slope": [0.1, 0.0]}) == first[0]
    assert {path: path.stat().st_ino for path in folder.iterdir()} == entries


def test_a_damaged_entry_never_gives_another_mesh(folder):
    expected, (entry,) = meshed({}), folder.iterdir()
    whole, random = entry.read_bytes(), np.random.default_rng(0)
    for place in [*random.integers(len(whole), size=20), *range(len(whole) - 200, len(whole), 3)]:
        for damaged in whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]:
            entry.write_bytes(damaged)
            assert meshed({}) == expected


def test_the_cache_does_not_grow_without_bound(folder):
    for number in range(105):
        cached_arrays("meshes", bytes([number]), ["values"], lambda: {"values": np.zeros(1)})
    assert len(list(folder.iterdir())) == 100

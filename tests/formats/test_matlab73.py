import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from flowblocks import FlowError
from tests.formats.files import mains, noticed, read

WAVES = np.column_stack([mains(np.arange(500) / 2500, angle=angle) for angle in range(5)])


@pytest.fixture
def path(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512):
        pass
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return tmp_path / "a.mat"


def put(group, name, value, kind="double", **marks):
    dataset = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
    dataset.attrs.update(marks, MATLAB_class=np.bytes_(kind))
    return dataset


def test_a_file_that_matlab_wrote():
    _, values = read(Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat")
    np.testing.assert_allclose(values[:, 0], np.arange(9) * np.pi / 4)


def test_structs_and_cells_get_the_names_of_an_older_file(path):
    with h5py.File(path, "r+") as file:
        items = [put(file, f"#refs#/{n}", WAVES[:, n]).ref for n in range(2, 5)]
        put(file, "bay/a", WAVES[:, :2])
        put(file, "bay/fs", 2500)
        file["bay/runs/u"] = np.array([items[:2]], h5py.ref_dtype)
        put(file, "bay/spare", np.array(items[2:], h5py.ref_dtype), "cell")
        put(file, "bay/note", np.arange(500, dtype="u2"), "char")
        put(file, "bay/table", np.arange(500, dtype="u4"), "table", MATLAB_object_decode=3)
    recording, values = read(path)
    names = ["bay.a[0]", "bay.a[1]", "bay.runs[0].u", "bay.runs[1].u", "bay.spare"]
    assert [channel.name for channel in recording.channels] == names
    assert (recording.format, recording.sample_rate) == ("MAT 7.3", 2500)
    assert noticed(recording, "MATLAB objects")
    np.testing.assert_array_equal(values, WAVES)


def test_what_is_too_large_endless_or_cut_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.create_dataset("u", (10**12,), "f8", chunks=(1000,))
    with pytest.raises(FlowError, match="unpacks to over"):
        read(path)
    with h5py.File(path, "r+") as file:
        file["loop"] = file
    with pytest.raises(FlowError, match="32 deep"):
        read(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(FlowError, match="not a readable MAT file"):
        read(path)


def test_without_h5py_it_says_what_to_install(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(FlowError, match=r"flowblocks\[hdf5\]"):
        read(path)

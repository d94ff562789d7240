import struct
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from flowblocks import FlowError
from flowblocks.formats.arrays import variables
from tests.formats.files import mains, noticed, read

TIMES = np.arange(500) / 2500
PHASES = np.column_stack([mains(TIMES, angle=angle) for angle in (0, -2.1, 2.1)])
A, B, C = PHASES.T
CONTENTS = {
    "columns": ({"u": PHASES, "Fs": 2500}, ["u[0]", "u[1]", "u[2]"]),
    "rows": ({"u": PHASES.T, "dt": 4e-4}, ["u[0]", "u[1]", "u[2]"]),
    "time first": ({"x": np.column_stack([TIMES, PHASES])}, ["x[1]", "x[2]", "x[3]"]),
    "vectors": ({"R": A, "S": B, "T": C, "t_ms": 1e3 * TIMES, "note": "bay 3"}, ["R", "S", "T"]),
    "PicoScope": ({"A": A, "B": B, "C": C, "Tinterval": 4e-4, "Length": 500}, ["A", "B", "C"]),
}


def names(recording):
    return [channel.name for channel in recording.channels]


@pytest.mark.parametrize("content", CONTENTS)
@pytest.mark.parametrize("how", ["npz", "4", "5", "7"])
def test_arrays_and_their_rate(tmp_path, content, how):
    arrays, expected = CONTENTS[content]
    if how == "npz":
        np.savez_compressed(path := tmp_path / "a.npz", **arrays)
    else:
        savemat(path := tmp_path / "a.mat", arrays, format=min(how, "5"), do_compression=how == "7")
    recording, values = read(path)
    assert (names(recording), recording.sample_rate) == (expected, 2500)
    np.testing.assert_array_equal(values, PHASES)


def test_structs_and_cells_keep_their_own_clocks(tmp_path):
    runs = np.array([(A,), (B,)], [("u", object)])
    cells = np.empty(2, object)
    cells[:] = C, "words"
    slow = {"fs": 1250, "u": A}
    savemat(tmp_path / "a.mat", {"fast": {"time": TIMES, "run": runs, "more": cells}, "slow": slow})
    recording, values = read(tmp_path / "a.mat")
    assert names(recording) == ["fast.run[0].u", "fast.run[1].u", "fast.more[0]"]
    assert recording.sample_rate == 2500
    np.testing.assert_array_equal(values, PHASES)
    assert noticed(recording, "slow.u")
    assert read(tmp_path / "a.mat", channels=("slow",))[0].sample_rate == 1250
    with pytest.raises(FlowError, match="one at a time"):
        read(tmp_path / "a.mat", channels=("slow", "fast"))


def test_a_struct_of_settings_speaks_for_its_neighbours(tmp_path):
    savemat(tmp_path / "a.mat", {"data": {"u": A}, "info": {"daq": {"SampleRate": 2500}}})
    assert read(tmp_path / "a.mat")[0].sample_rate == 2500


@pytest.mark.parametrize("array", [PHASES, PHASES.T, PHASES.astype(">f4"), A.astype("i2")])
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    recording, values = read(tmp_path / "a.npy")
    assert (recording.sample_rate, names(recording)[0]) == (None, "ch0")
    np.testing.assert_allclose(values, PHASES[:, : values.shape[1]], atol=1)


def test_named_fields_and_dates(tmp_path):
    start = np.datetime64("2024-03-01T10:00:00.5", "ns")
    moments = start + np.arange(500) * np.timedelta64(400, "us")
    np.save(tmp_path / "a.npy", np.rec.fromarrays([A, moments], names="Ua,when"))
    recording, _ = read(tmp_path / "a.npy")
    assert (names(recording), recording.sample_rate) == (["Ua"], 2500)
    assert recording.utc_ns == start.astype(int)


def test_arrays_of_one_length_keep_their_own_time_vectors(tmp_path):
    savemat(path := tmp_path / "a.mat", {"t1": TIMES, "u1": A, "t2": TIMES / 2, "u2": B, "x": C})
    rates = [read(path, channels=(name,))[0].sample_rate for name in ("u1", "u2", "x")]
    assert rates == [2500, 5000, None]


def test_a_rate_overrules_a_step_and_a_timed_array_a_longer_one(tmp_path):
    savemat(tmp_path / "a.mat", {"Ts": 1e-3, "fs": 2500, "u": A})
    recording, _ = read(tmp_path / "a.mat")
    assert (recording.sample_rate, noticed(recording, "'Ts' gives 1000 Hz")) == (2500, True)
    np.savez(
        tmp_path / "a.npz", elapsed=np.arange(500) * np.timedelta64(400, "us"), u=A, n=[0] * 999
    )
    recording, _ = read(tmp_path / "a.npz")
    assert (names(recording), recording.sample_rate) == (["u"], 2500)


def test_a_cut_npy_gives_what_it_holds(tmp_path):
    np.save(path := tmp_path / "a.npy", PHASES)
    path.write_bytes(path.read_bytes()[:-100])
    recording, values = read(path)
    assert noticed(recording, "truncated")
    np.testing.assert_array_equal(values, PHASES[:495])


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"u": A}]))
    with pytest.raises(FlowError, match="pickled"):
        read(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", u=A, settings={"fs": 1})
    assert noticed(read(tmp_path / "a.npz")[0], "pickled")


def test_sizes_are_checked_before_loading(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("u.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(FlowError, match="does not hold"):
        read(tmp_path / "a.npz")
    savemat(path := tmp_path / "a.mat", {"s": {"u": A}})
    huge = path.read_bytes().replace(
        struct.pack("<4I", 5, 8, 1, 1), struct.pack("<4I", 5, 8, 10**5, 10**5)
    )
    path.write_bytes(huge)
    with pytest.raises(FlowError, match="larger than the file"):
        read(path)
    savemat(path, {"u": np.zeros(10**5)}, do_compression=True)
    monkeypatch.setattr(variables, "MAX_UNPACKED_BYTES", 10**5)
    with pytest.raises(FlowError, match="unpacks to over"):
        read(path)


def test_what_cannot_be_read_says_how_to_save_it(tmp_path):
    path = tmp_path / "a.mat"
    nested = {"u": A}
    for _ in range(40):
        nested = {"inner": nested}
    for content, message in ((nested, "32 deep"), ({"z": 1j * A}, "no arrays of real samples")):
        savemat(path, content)
        with pytest.raises(FlowError, match=message):
            read(path)
    for data in (path.read_bytes()[:1000], b"words"):
        path.write_bytes(data)
        with pytest.raises(FlowError, match="-v7"):
            read(path)

"""From a waveform to measurements, through a file or a socket, and back."""

import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from flowblocks import FlowError, Graph, Mark, Run, Samples, Status
from flowblocks.signals.synthetic import Signal
from tests.chunking import chain, eventful_samples, play, stream_of

RATE = 10_000.0
PROJECTOR = ("gaussian_projector", {"ratio": 0.3, "seed": 7})
FRONT = [
    ("anti_alias", {"bandwidth": 100, "rate": 2500}),
    ("frame", {"reporting_rate": 25}),
    PROJECTOR,
]
BACK = ["dictionary", "omp"]
SAMPLES = eventful_samples(RATE)


def through(*blocks, samples=SAMPLES, rate=RATE):
    return play(chain(*blocks), samples, stream_of(samples, rate))


def recovered(*blocks, notices=None, **source):
    graph, chunks = Graph(), []
    graph.add("source", "measurement_source", **source)
    last = chain(*blocks)(graph)
    run = Run(graph, on_notice=lambda _, text: notices is None or notices.append(text))
    run.tap(last, lambda _, chunk: chunks.append(chunk))
    run.run()
    return type(chunks[0]).join(chunks)


def assert_same(found, expected, tolerance):
    assert (found.start, found.utc_ns) == (expected.start, expected.utc_ns)
    np.testing.assert_array_equal(found.time, expected.time)
    np.testing.assert_array_equal(found.status, expected.status)
    good = expected.valid
    np.testing.assert_allclose(found.phasor[good], expected.phasor[good], atol=tolerance)


@pytest.fixture
def stored(tmp_path):
    path = tmp_path / "m.fbcs"
    through(*FRONT, ("measurement_sink", {"path": path}))
    return path


@pytest.mark.parametrize(("bits", "tolerance"), [(32, 2e-6), (16, 1e-4)])
def test_a_file_gives_the_same_phasors_times_and_flags(tmp_path, bits, tolerance):
    through(*FRONT, ("measurement_sink", {"path": tmp_path / "m", "bits": bits}))
    expected = through(*FRONT, *BACK)
    assert all((expected.status & flag.value).any() for flag in (Status.GAP, Status.CLIPPED))
    assert expected.valid.mean() > 0.5
    assert_same(recovered(*BACK, path=tmp_path / "m"), expected, tolerance)


@pytest.mark.parametrize("source_listens", [True, False])
def test_so_does_a_socket(source_listens):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    with ThreadPoolExecutor(1) as pool:
        sink = "measurement_sink", {"address": address, "listen": not source_listens}
        sent = pool.submit(through, *FRONT, sink)
        found = recovered(*BACK, address=address, listen=source_listens)
        sent.result()
    assert_same(found, through(*FRONT, *BACK), 2e-6)


def test_a_damaged_window_is_a_gap_and_a_cut_one_is_left_out(stored):
    whole, data, notices = recovered(*BACK, path=stored), bytearray(stored.read_bytes()), []
    data[-1000] ^= 1
    stored.write_bytes(data[:-9])
    found = recovered(*BACK, path=stored, notices=notices)
    assert (len(found), len(notices)) == (len(whole) - 1, 2)
    assert (found.status[-1] == Status.GAP).all()
    np.testing.assert_allclose(found.time, whole.time[:-1])
    np.testing.assert_array_equal(found.phasor[:-1], whole.phasor[:-2])


@pytest.mark.parametrize(("lost", "added"), [(7, 0), (0, 5), (2500, 0)])
def test_reading_resumes_after_bytes_that_are_lost_or_added(stored, lost, added):
    whole, data = recovered(*BACK, path=stored), stored.read_bytes()
    waveform = recovered("dictionary", "rebuild", path=stored)
    stored.write_bytes(data[:-9000] + bytes(added) + data[lost - 9000 :])
    found = recovered(*BACK, path=stored)
    np.testing.assert_array_equal(found.time[-6:], whole.time[-6:])
    np.testing.assert_array_equal(found.phasor[-6:], whole.phasor[-6:])
    rebuilt = recovered("dictionary", "rebuild", path=stored)
    assert len(rebuilt) == len(waveform)
    np.testing.assert_array_equal(rebuilt.values[-500:], waveform.values[-500:])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "holds no measurements"),
        (lambda data: b"RIFF" + data[4:], "with file_source"),
        (lambda data: data[:4] + b"\2" + data[5:], "version 2; upgrade"),
        (lambda data: data[:40], "header is damaged"),
        (lambda data: data[:50] + b"?" + data[51:], "header is damaged"),
        (lambda data: data[:6] + b"\xff" * 4 + data[10:], "header is damaged"),
    ],
)
def test_a_bad_file_is_refused_by_name(stored, spoil, message):
    stored.write_bytes(spoil(stored.read_bytes()))
    with pytest.raises(FlowError, match=rf"m\.fbcs.*{message}"):
        recovered(*BACK, path=stored)


def test_what_could_not_be_read_again_is_not_written(tmp_path):
    with pytest.raises(FlowError, match="put gaussian_projector"):
        through("frame", ("measurement_sink", {"path": tmp_path / "m"}))


@pytest.mark.parametrize(("nominal", "reports"), [(50, 5), (60, 6), (50, 50)])
def test_the_waveform_is_rebuilt_in_its_place_with_its_gaps_and_marks(nominal, reports):
    signal = Signal(frequency=nominal - 1, ramp=1, dc=0.1, harmonics=[{"order": 3}])
    true = signal.samples(2500, 1.6)
    samples = Samples(start=0, values=true.copy(), marks=np.zeros(true.shape, np.uint8))
    samples.values[1000], samples.marks[3000] = np.nan, Mark.CLIPPED
    frame = "frame", {"cycles": 10, "nominal": nominal, "reporting_rate": reports}
    atoms = "dictionary", {"kind": "chirplet", "order": 0}
    found = through(
        frame, PROJECTOR, atoms, ("rebuild", {"refine": True}), samples=samples, rate=2500
    )
    missing = found.start + np.flatnonzero(np.isnan(found.values))
    assert len(found) > 3400
    assert 1000 in missing
    assert np.abs(missing - 1000).max() < 510
    assert np.nanmax(np.abs(found.values - true[found.start : found.end])) < 1e-3
    assert found.marks[3000 - found.start] == Mark.CLIPPED


def test_what_the_atoms_cannot_hold_is_marked():
    noisy = replace(SAMPLES, values=Signal(snr=20).samples(2500, 0.4), marks=None)
    found = through("frame", PROJECTOR, "dictionary", "rebuild", samples=noisy, rate=2500)
    assert (found.marks == Mark.UNSETTLED).all()

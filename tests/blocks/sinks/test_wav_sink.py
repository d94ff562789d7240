from dataclasses import replace

import numpy as np
import pytest
import soundfile

from flowblocks import FlowError, Graph, Mark, Run, Samples
from flowblocks.formats import own_wav
from flowblocks.formats.opening import open_recording
from flowblocks.formats.recording import ChannelDelay
from flowblocks.hardware.calibration.responses import Coupling
from tests.chunking import chain, eventful_samples, play, stream_of

RATE = 48005.76


def record(path, samples, stream=None):
    play(chain(("wav_sink", {"path": path})), samples, stream or stream_of(samples, RATE), [997])


def replay(path):
    graph, chunks = Graph(), []
    graph.add("file", "file_source", path=path)
    graph.add("pmu", "estimator")
    graph.connect("file -> pmu")
    run = Run(graph)
    run.tap("pmu", lambda _, chunk: chunks.append(chunk))
    run.run()
    return run.streams["file"], type(chunks[0]).join(chunks)


@pytest.mark.parametrize(("start", "dated"), [(0, True), (77, False), (10**9, True)])
def test_replays_to_the_same_reports(tmp_path, start, dated):
    samples = eventful_samples(RATE)
    samples.marks[:9000] |= Mark.UNLOCKED.value
    utc_ns = samples.utc_ns if dated else None
    samples = replace(samples, start=start, utc_ns=utc_ns, values=230 * samples.values)
    stream = stream_of(samples, RATE, disciplined=True)
    first = replace(stream.channels[0], name="Ü", calibrated=True)
    first = replace(first, responses=(Coupling(10.0, 50.0), ChannelDelay(2e-5)))
    stream = replace(stream, channels=(first, *stream.channels[1:]))
    record(tmp_path / "a.wav", samples, stream)
    live = play(chain("estimator"), samples, stream)
    read, again = replay(tmp_path / "a.wav")
    assert (read.sample_rate, read.names) == (RATE, stream.names)
    assert [(c.unit, c.calibrated) for c in read.channels][:2] == [("V", True), ("V", False)]
    np.testing.assert_array_equal(again.status, live.status)
    np.testing.assert_array_equal(again.synchronised, live.synchronised)
    assert 0 < live.synchronised.sum() < len(live)
    # After a late start, the decimator keeps other samples.
    allowed = np.abs(live.phasor) * (2e-6 if start < RATE else 2e-3)
    np.testing.assert_array_equal(np.isnan(again.phasor), np.isnan(live.phasor))
    assert not (np.abs(again.phasor - live.phasor) > allowed).any()
    apart = np.abs(again.phasor - live.phasor) / np.abs(live.phasor)
    assert np.nanmedian(apart) < (2e-6 if start < RATE else 2e-3)
    shift = (again.utc_ns - live.utc_ns) / 1e9 if dated else 0
    np.testing.assert_allclose(again.time + shift, live.time, atol=1e-8, rtol=0)


@pytest.mark.parametrize("kind", ["WAV", "RF64"])
def test_libsndfile_reads_it_and_16_bit_samples_are_exact(tmp_path, monkeypatch, kind):
    values = np.random.default_rng(0).integers(-32768, 32768, (5000, 2)) / 32768
    if kind == "RF64":
        monkeypatch.setattr(own_wav, "_LONG_BYTES", 20_000)
    record(tmp_path / "a.wav", Samples(start=0, values=values))
    with soundfile.SoundFile(tmp_path / "a.wav") as file:
        assert (file.format, file.samplerate) == (kind, 48006)
        np.testing.assert_array_equal(file.read(), values)
    ours = Samples.join(list(open_recording(tmp_path / "a.wav").read(10)))
    np.testing.assert_array_equal(ours.values, values[10:])


def test_a_file_cut_anywhere_opens_or_is_refused_clearly(tmp_path):
    path = tmp_path / "a.wav"
    record(path, Samples(start=0, values=np.ones((20, 2))))
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        if (length := (size - len(whole) + 160) // 8) > 0:
            recording = open_recording(path)
            assert len(next(recording.read(0))) == length
            assert "truncated" in recording.notices[0]
        else:
            with pytest.raises(FlowError):
                open_recording(path)

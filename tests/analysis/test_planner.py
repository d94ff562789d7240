"""What `analyze` makes of a recording with no options."""

import numpy as np
import pytest

from flowblocks import FlowError, Graph, Run, Status
from flowblocks.formats.first_look import survey
from flowblocks.formats.opening import open_recording
from tests.formats.files import analyzed, mains


def capture(path, times, *channels, header="Second,CH1"):
    np.savetxt(path, np.column_stack([times, *channels]), "%.6e", ",", header=header, comments="")
    return path


@pytest.mark.parametrize("nominal", [50, 60])
@pytest.mark.parametrize(
    ("cycles", "rate"), [(2, 250_000), (2.4, 62_500), (3, 2000), (3.6, 50_000), (4, 25_000)]
)
def test_a_short_scope_capture_gives_a_flagged_report(tmp_path, nominal, cycles, rate):
    times = np.arange(round(cycles * rate / nominal)) / rate
    frequency = nominal - 0.07
    wave = mains(times, frequency) + mains(times, 3 * frequency, rms=3) + 4
    _, reports, _ = analyzed(capture(tmp_path / "a.csv", times - times.mean(), wave))
    assert reports.status.tolist() == [[Status.SHORT_WINDOW]]
    assert reports.frequency[0, 0] == pytest.approx(frequency, abs=0.03)
    angle = 0.3 + 2 * np.pi * (frequency - nominal) * reports.time[0]
    assert reports.phasor[0, 0] == pytest.approx(100 * np.exp(1j * angle), rel=0.01)


@pytest.mark.parametrize("frequency", [48, 50, 52, 58, 60, 62])
def test_the_nominal_is_found_from_two_cycles_at_any_phase(tmp_path, frequency):
    times = np.arange(200) / 6000
    for angle in np.linspace(0, np.pi, 9):
        wave = mains(times, frequency, angle=angle) + mains(times, 3 * frequency, rms=10) + 300
        np.savez(tmp_path / "a.npz", t=times, u=wave)
        assert survey(open_recording(tmp_path / "a.npz"), [0]).nominal == round(frequency, -1)


def test_mains_is_found_after_a_long_silence(tmp_path):
    times = np.arange(100_000) / 1000
    noise = np.random.default_rng(0).normal(0, 0.1, len(times))
    np.savez(tmp_path / "a.npz", fs=1000, u=mains(times, 60) * (times > 80) + noise)
    assert survey(open_recording(tmp_path / "a.npz"), [0]).nominal == 60


def test_a_wrong_rate_is_named_with_what_was_found(tmp_path):
    times = np.arange(2000) / 4000
    path = capture(tmp_path / "a.csv", 100 * times, mains(times, 50), header="time,u")
    with pytest.raises(FlowError, match=r"at 40 samples/s.*0\.5 Hz.*--sample-rate"):
        analyzed(path)
    assert analyzed(path, sample_rate=4000)[1].frequency == pytest.approx(50, abs=1e-3)


def test_dead_and_other_channels_are_flagged_not_fatal(tmp_path):
    times = np.arange(1000) / 2000
    wave = mains(times)
    path = capture(tmp_path / "a.csv", times, wave, 0 * wave, wave, header="t,U,spare,P (kW)")
    assert (analyzed(path)[1].status == [0, Status.NO_SIGNAL, Status.NO_SIGNAL]).all()
    assert analyzed(path, channels=("P (kW)",))[1].valid.all()
    with pytest.raises(FlowError, match="did you mean 'spare'"):
        analyzed(path, channels=("Spar",))


def test_file_source_begins_where_asked_and_keeps_the_files_time(tmp_path):
    times = np.arange(1000) / 2000
    path = capture(tmp_path / "a.csv", times, times**2, -(times**2), header="t,a,b")
    graph, chunks = Graph(), []
    graph.add("file", "file_source", path=path, begin=0.25, channels=["b", "a"])
    run = Run(graph)
    run.tap("file", lambda _, chunk: chunks.append(chunk))
    run.run()
    assert (chunks[0].start, chunks[0].values[0].tolist()) == (500, [-0.0625, 0.0625])

import comtrade
import numpy as np
import pytest

from flowblocks import Channel, FlowError, Graph, Run, Samples
from flowblocks.analysis.planner import Analysis, add_output, analysis_graph
from flowblocks.formats.opening import open_recording
from flowblocks.formats.recording import ChannelDelay
from tests.chunking import assert_cut_invariant, chain, eventful_samples, play, stream_of
from tests.formats.files import clipped, mains, read
from tests.formats.test_comtrade import record
from tests.rigs import run_cli


def sink(path, **settings):
    return chain(("comtrade_sink", {"path": path, **settings}))


@pytest.mark.filterwarnings("ignore:Unsupported datetime")
def test_both_readers_get_back_what_was_written(tmp_path):
    samples, rate = eventful_samples(), 4801.7
    channels = (
        Channel("Ua", "V"),
        Channel("母线, B", "kV"),
        Channel("I", responses=(ChannelDelay(-4e-5),)),
    )
    play(sink(tmp_path / "a.cfg", nominal=60), samples, stream_of(samples, rate, channels=channels))
    theirs = comtrade.load(str(tmp_path / "a.cfg"), use_double_precision=True)
    assert (theirs.rev_year, theirs.frequency) == ("2013", 60)
    assert theirs.analog_channel_ids == ["Ua", "母线  B", "I"]
    np.testing.assert_allclose(np.array(theirs.analog).T, samples.values, rtol=1e-7)
    np.testing.assert_allclose(theirs.time, np.arange(len(samples)) / rate)
    ours, values = read(tmp_path / "a.dat")
    np.testing.assert_allclose(values, samples.values, rtol=1e-7)
    assert (ours.sample_rate, ours.utc_ns) == (rate, samples.utc_ns)
    assert [channel.unit for channel in ours.channels] == ["V", "kV", ""]
    assert ours.channels[2].responses[0].seconds == pytest.approx(-4e-5)


def test_clipping_and_the_lack_of_a_clock_survive(tmp_path):
    wave = mains(np.arange(5000) / 5000)[:, None]
    for rail in (120, 150):
        samples = Samples(start=0, values=wave.clip(-rail, rail))
        play(sink(tmp_path / "a.cfg"), samples, stream_of(samples, 5000))
        recording, _ = read(tmp_path / "a.cfg")
        assert clipped(recording) == np.count_nonzero(abs(wave) >= rail)
        assert recording.utc_ns is None


def test_cutting_changes_no_byte(tmp_path):
    def written():
        return [(tmp_path / name).read_bytes() for name in ("A.CFG", "A.DAT")]

    assert_cut_invariant(sink(tmp_path / "A.CFG"), outcome=written)


def test_the_name_must_end_in_cfg(tmp_path):
    samples = eventful_samples()
    with pytest.raises(FlowError, match=r"end in \.cfg"):
        play(sink(tmp_path / "a.dat"), samples, stream_of(samples, 5000))


def test_analyze_converts_a_recording_but_spares_its_input(tmp_path):
    times = np.arange(600) / 3000
    np.savetxt(tmp_path / "in.csv", np.column_stack([times, mains(times, 60)]), delimiter=",")
    assert run_cli("analyze", "in.csv", "-o", "out.cfg", cwd=tmp_path).returncode == 0
    recording, values = read(tmp_path / "out.cfg")
    assert recording.nominal == 60
    np.testing.assert_allclose(values[:, 0], mains(times, 60), rtol=1e-6)
    again = run_cli("analyze", "out.dat", "-o", "out.cfg", cwd=tmp_path)
    assert (again.returncode, "overwrite an input" in again.stderr) == (2, True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["relay_83_rates.cfg", "transformer_float32.cfg"])
def test_a_copy_of_a_real_record_keeps_what_it_says_beside_its_waveforms(shared, tmp_path, name):
    path = shared / "recordings/comtrade" / name
    graph = Graph()
    graph.add("file", "file_source", path=path, begin=0.1)
    graph.add("select", "select", channels=["2-3"], names=["b", "c"])
    graph.add("copy", "comtrade_sink", path=tmp_path / "a.cfg")
    graph.connect(*graph.blocks)
    Run(graph).run()
    original, theirs = open_recording(path), comtrade.load(str(tmp_path / "a.cfg"))
    wiring, written = (
        original.provenance.wiring[original.channels[1].name],
        theirs.cfg.analog_channels[0],
    )
    assert (written.ph, written.ccbm, written.pors) == (
        wiring.phase,
        wiring.circuit,
        wiring.side[0].upper(),
    )
    assert (written.primary, written.secondary) == (wiring.primary, wiring.secondary)
    times = np.arange(original.length)[-theirs.total_samples :] / original.sample_rate
    assert theirs.trigger_time == pytest.approx(original.provenance.trigger - times[0], abs=2e-6)
    statuses = original.provenance.status_channels()
    assert theirs.status_channel_ids == [each.name for each in statuses]
    assert np.ptp(theirs.status, axis=1).any()
    np.testing.assert_array_equal(theirs.status, [each.at(times) for each in statuses])


@pytest.mark.parametrize(
    ("how", "ending"),
    [({}, "110000,100,S"), ({"values": "primary"}, "110000,100,P"), ({"scale": 1100}, "1,1,P")],
)
def test_the_side_that_is_written_is_that_of_the_values(tmp_path, how, ending):
    graph = analysis_graph(record(tmp_path), Analysis(**how), print)
    add_output(graph, tmp_path / "b.cfg")
    Run(graph, duration=0.1).run()
    assert (tmp_path / "b.cfg").read_text().splitlines()[2].endswith(ending)

"""What is kept for the views, and the arithmetic behind them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowblocks import Channel, Graph, Run, Samples, Stream
from flowblocks.gui.live.probes import RateMeter, ReportTrend, Ring, SampleProbe
from flowblocks.gui.plot.picture import Trace, thinned
from flowblocks.gui.views.scope import last_fundamental_rise, last_rising_edge, modelled
from flowblocks.gui.views.spectrum import Analyser
from flowblocks.signals.synthetic import BASE_SIGNAL


@given(st.lists(st.integers(0, 25), max_size=10), st.integers(-5, 60), st.integers(-5, 60))
def test_a_ring_reads_as_the_end_of_an_array(sizes, start, end):
    ring = Ring(10, np.int64, first=3)
    for size in sizes:
        ring.append(np.arange(ring.end, ring.end + size))
    held = list(range(3, 3 + sum(sizes)))[-10:]
    assert ring.read(start, end).tolist() == [n for n in held if start <= n < end]


@pytest.mark.parametrize("span", [5, 600, 7200])
def test_a_trend_keeps_every_extreme_and_flag_in_few_rows(span):
    random, time = np.random.default_rng(span), np.arange(400_003) / 50
    values, status = random.random((len(time), 1, 1)), np.zeros((len(time), 1), np.uint8)
    values[-span * 20], values[-1], status[-span * 30] = 9, -9, 4
    trend = ReportTrend(1, 1)
    for rows in np.split(np.arange(len(time)), np.unique(random.integers(1, len(time), 60))):
        trend.append(time[rows], values[rows], status[rows])
    rows = trend.between(time[-1] - span, time[-1])
    assert 250 <= len(rows.time) < 4200 and (np.diff(rows.time) > 0).all()
    assert rows.time[0] <= time[-1] - span < rows.time[1]
    assert (rows.high.max(), rows.low.min(), rows.status.sum()) == (9, -9, 4)


def test_thinning_loses_no_peak():
    x, y = np.arange(100_000.0), np.zeros(100_000)
    y[[12_345, 70_001, 99_000]] = 5, -3, 8
    kept = thinned(Trace("", x, y, ""), 0, 90_000, 300)
    assert len(kept.x) <= 301 and (kept.high.max(), kept.y.min()) == (5, -3)


def test_a_backlog_at_the_start_is_not_taken_for_a_fast_device():
    meter = RateMeter(48000)
    for taken in np.arange(0, 40, 0.02):
        meter.count(round(48000 * taken), max(taken, 8 + 0.4 * taken))
    assert meter.measured == pytest.approx(48000, rel=1e-4)


def test_the_measured_rate_is_not_misled_by_late_chunks():
    meter, random = RateMeter(48000), np.random.default_rng(0)
    for samples in range(960, 60 * 48000, 960):
        meter.count(samples, samples / 48005 + random.exponential(0.01) + 0.5 * (samples < 9600))
    assert meter.measured == pytest.approx(48005, abs=0.5)


def tone_probe(*magnitudes, channel=None):
    """A second of 100 Hz at each RMS, with the probe given after each."""
    stream, probe = Stream(1000, (channel or Channel("a"),)), None
    for second, rms in enumerate(magnitudes):
        wave = rms * np.sqrt(2) * np.cos(0.2 * np.pi * np.arange(1000))
        samples = Samples(start=1000 * second, values=wave[:, None])
        probe = probe or SampleProbe(stream, samples)
        probe.take(stream, samples)
        yield probe


def test_the_spectrum_averages_holds_peaks_skips_gaps_and_undoes_droop():
    halved, analyser = Channel("a", responses=(lambda f: 0.5 + 0 * f,)), None
    for probe in tone_probe(1, 3, 1, 1, np.nan, channel=halved):
        analyser = analyser or Analyser(probe, 0, 1.0)
        analyser.update(probe, 16)
    assert analyser.gap and (probe.gaps, probe.lost) == (1, 1000)
    assert analyser.peak[100] == pytest.approx(36)
    assert 4 < analyser.power[100] < 18


def test_an_edge_is_found_between_samples_and_despite_noise():
    wave = np.sin(2 * np.pi * (np.arange(3500) - 200.3) / 1000)
    assert last_rising_edge(wave + 7) == pytest.approx(3200.3, abs=0.01)
    noise = np.random.default_rng(0).normal(0, 0.03, len(wave))
    assert last_rising_edge(wave + noise) == pytest.approx(3200, abs=15)
    assert last_rising_edge(np.ones(9)) is None


def test_the_model_is_the_waveform_also_off_the_utc_second():
    graph, chunks = Graph(), []
    source = graph.add("in", "synth_source", **BASE_SIGNAL.given(), dc=0.1, duration=0.6)
    produce = source.produce
    source.produce = lambda: (replace(each, utc_ns=10**18 + 3_456_789) for each in produce())
    graph.add("pmu", "estimator", reporting_rate=40)
    graph.connect("in -> pmu")
    run = Run(graph)
    run.tap("pmu", lambda _, chunk: chunks.append(chunk))
    run.run()
    time, stream = np.arange(3000) / 5000, run.streams["pmu"]
    model = modelled(chunks, 0, stream, Channel("a"), time)
    assert model[1000:2500] == pytest.approx(
        BASE_SIGNAL.samples(5000, 0.6)[1000:2500, 0] + 0.1, abs=1e-3
    )
    assert np.isnan(modelled(chunks, 0, stream, Channel("a"), time + 1)).all()
    rise = last_fundamental_rise(chunks[-1], 0, 50, before=0.5)
    assert rise == pytest.approx(24.75 / 50.55, abs=1e-6)

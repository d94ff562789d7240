"""The Bode view, and that the window makes no sound unasked."""

import numpy as np
import pytest
from scipy import signal

from flowblocks.flow.catalogue import shipped_flows


def test_bode_shows_a_filter_between_two_channels(user, tmp_path):
    rate, noise = 5000, np.random.default_rng(0).normal(0, 0.1, (2, 15000))
    b, a = signal.butter(2, 300, fs=rate)
    channels = np.column_stack([noise[0], signal.lfilter(b, a, noise[0]) + 0.02 * noise[1]])
    np.save(tmp_path / "two.npy", channels)
    flow = "version: 2\nblocks:\n  card: {type: file_source, path: two.npy, sample_rate: 5000}\n"
    user.open(flow + "  view: {type: spectrum_sink}\nconnections: [card -> view]\n")
    user.bench.restart(hold_at=2.9)
    user.wait(lambda: user.bench.session.run.paused)
    view = user.tab("Bode")
    for sign in 1, -1:
        user.frames()
        gain, phase, coherence = (plot.picture.traces[0] for plot in view.plots)
        true, low = signal.freqz(b, a, gain.x, fs=rate)[1] ** sign, gain.x < 500
        assert gain.y[low] == pytest.approx(20 * np.log10(np.abs(true[low])), abs=0.2)
        assert phase.y[low] == pytest.approx(np.angle(true[low], deg=True), abs=1.5)
        assert coherence.y[low].min() > 0.98 and coherence.y[-1] < 0.2
        assert np.isnan(gain.y[-1]) and np.isnan(phase.y[-1])
        user.choose(view.given, "From ch1")


def test_a_flow_that_plays_waits_for_the_user(user):
    user.window.open(shipped_flows()["loopback"])
    user.frames()
    assert not user.bench.running
    assert user.bench.standing().text == "Running this flow plays sound."

    user.open()
    session = user.bench.session
    user.add("audio_sink")
    user.wait(user.bench.standing)
    assert "plays sound" in user.bench.standing().text
    assert user.bench.session is session and user.bench.running

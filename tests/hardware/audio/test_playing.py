"""Playing and looping through PortAudio. benchmarks/loopback.py has the long runs."""

import json
import time
from collections import deque

import numpy as np
import pytest
from click.testing import CliRunner

from flowblocks import FlowError, Graph, Readings, Run, Samples, load_flow
from flowblocks.cli.main import flowblocks
from flowblocks.hardware.audio.messages import Sound
from flowblocks.hardware.audio.portaudio import Playlist
from flowblocks.testbench.standard import suite
from flowblocks.testbench.standard.procedures import _checks, _worst
from tests.hardware.audio_rig import RATE, running_rig
from tests.hardware.looped_card import MODELS, curve_errors

FADE = RATE // 100


@pytest.fixture(scope="module")
def rig():
    with running_rig() as rig:
        yield rig


def generator(**sink):
    graph = Graph()
    graph.add("tone", "synth_source", magnitude=0.3)
    graph.add("out", "audio_sink", **{"device": "pulse"} | sink)
    graph.connect("tone -> out")
    return graph


@pytest.mark.parametrize("size", [97, 480, 4800])
def test_sound_keeps_its_place_and_fades_at_every_end(size):
    sounds = deque(Sound(n, np.ones(2000, "f4").tobytes()) for n in (-1000, 3000, 5000))
    playlist = Playlist(RATE, 1, sounds)
    data, faded = zip(*(playlist.take(first, size) for first in range(0, 9600, size)), strict=True)
    played = np.frombuffer(b"".join(data), "f4")
    assert not played[1000:3000].any() and not played[7000:].any()
    assert (played[3000 + FADE : 7000 - FADE] == 1).all()
    assert np.abs(np.diff(played)).max() < 2 / FADE
    assert {n for each in faded for n in each} >= set(np.flatnonzero(played < 1))


def test_a_check_opens_no_device_and_a_missing_one_is_named(rig):
    graph = generator(device="no such card")
    Run(graph).check()
    with pytest.raises(FlowError, match=r"'out'.*no audio output matches 'no such card'.*pulse"):
        Run(graph).run()


def test_a_generator_is_retuned_with_no_break_and_tells_of_clipping_and_underruns(rig):
    graph, heard, notices = generator(), [], []
    graph.add("mic", "audio_source", device="pulse", nominal=50)
    run = Run(graph, on_notice=lambda _, text: notices.append(text))

    def turn(_, samples):
        if samples.start == 1500:
            run.set("tone", "frequency", 61.3)
        elif samples.start == 4000:
            run.set("tone", "magnitude", 0.8)
        elif samples.start == 5000:
            time.sleep(1.8)
        elif samples.start > 5500 and heard and heard[-1].end > 1.8 * RATE:
            run.stop()

    run.tap("tone", turn)
    run.tap("mic", lambda _, samples: heard.append(samples))
    run.run()
    left, right = Samples.join(heard).values.T
    np.testing.assert_array_equal(left, right)
    wave = left[np.flatnonzero(np.abs(left) > 1e-3)[0] :][: round(0.75 * RATE)]
    assert np.abs(wave[:24]).max() < 0.05
    assert np.abs(wave).max() == pytest.approx(0.3 * 2**0.5, rel=1e-3)
    assert np.abs(np.diff(wave[FADE:])).max() < 0.44 * 2 * np.pi * 61.3 / RATE
    periods = np.diff(np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0)))
    assert RATE / periods[[1, -1]] == pytest.approx([50, 61.3], abs=0.1)
    assert any("'ch0' reaches 1.1" in text and "clipped" in text for text in notices)
    assert any("underruns so far" in text for text in notices)


@pytest.fixture(scope="module")
def calibration(rig, tmp_path_factory):
    rig.wire("card")
    path = tmp_path_factory.mktemp("loop") / "card.yaml"
    arguments = ["calibrate", "response", "--device", "pulse", "--seconds", "4", "-o", str(path)]
    assert "cannot tell apart" in CliRunner().invoke(flowblocks, arguments).output
    return path


def test_the_curve_is_the_cards(calibration):
    for channel in 0, 1:
        decibels, degrees = curve_errors(calibration, MODELS["card"], channel)
        assert decibels < 0.02
        assert degrees < 0.05


def test_the_loop_scores_the_card_and_flags_a_slipped_sample(rig, calibration):
    flow, chunks, slipped = load_flow("loopback"), [], []
    flow.set("card", "device", "pulse")
    flow.set("cal", "path", calibration)
    run = Run(flow, duration=40, on_notice=lambda *_: None)

    def follow(_, errors):
        chunks.append(errors)
        good = (errors.status == 0).all()
        if good and not slipped:
            slipped.append(flow.blocks["card"].delay)
            rig.slip()
        elif good and flow.blocks["card"].delay == pytest.approx(slipped[0] - 1, abs=0.01):
            run.stop()

    run.tap("errors", follow)
    run.run()
    errors = Readings.join(chunks)
    good = (errors.status == 0).all(axis=1)
    assert slipped[0] % 1 == pytest.approx(MODELS["card"].delays[0], abs=0.005)
    assert not good[good.argmax() :].all() and good[-1]
    assert errors.values[good, :, 0].max() < 0.05


def test_a_tone_beside_the_cards_own_second_harmonic_is_found(calibration, monkeypatch):
    def one_signal(bench):
        tones = [{"frequency": 89, "level": 0.1}]
        curve = _worst({89: bench.play(0.2, frequency=47.5, interharmonics=tones)})
        return _checks("out of band", bench.limits.out_of_band, "", "", {"": curve})

    monkeypatch.setattr(suite, "TESTS", [one_signal])
    arguments = ["--through", "pulse", "--class", "M", "--calibration", str(calibration)]
    result = CliRunner().invoke(flowblocks, ["comply", *arguments])
    assert result.exit_code == 0, result.output


def test_comply_judges_what_comes_back(calibration, tmp_path, monkeypatch):
    def one_signal(bench):
        curve = _worst({100: bench.play(0.1, frequency=52)})
        return _checks("off nominal", bench.limits.steady, "", "", {"": curve})

    monkeypatch.setattr(suite, "TESTS", [one_signal])
    arguments = ["--through", "pulse", "--quick", "--calibration", calibration]
    arguments += ["--json", tmp_path / "out.json"]
    result = CliRunner().invoke(flowblocks, ["comply", *map(str, arguments)])
    assert result.exit_code == 0, result.output
    assert "will take about 1 min" in result.output
    p, m = json.loads((tmp_path / "out.json").read_text())["sections"]
    assert 1e-4 < p["checks"][0]["worst"] == m["checks"][0]["worst"] < 0.05

import struct

import numpy as np
import pytest
import soundfile

from flowblocks import FlowError
from flowblocks.formats.opening import open_recording
from tests.formats.files import clipped, mains, noticed, read

RATE = 8000
TONE = mains(np.arange(10 * RATE) / RATE, rms=0.4)
ANTIPHASE = np.column_stack([TONE, -TONE])


def written(path, values=ANTIPHASE, **how):
    soundfile.write(path, values, RATE, **how)
    return path


@pytest.mark.parametrize(
    ("name", "how", "error"),
    [
        ("a.wav", {"subtype": "PCM_U8"}, 1e-2),
        ("a.WAV", {"subtype": "PCM_16"}, 4e-5),
        ("a.wav", {"subtype": "PCM_16", "endian": "BIG"}, 4e-5),
        ("a.wav", {"subtype": "PCM_24", "format": "WAVEX"}, 2e-7),
        ("a.wav", {"subtype": "PCM_32", "format": "RF64"}, 1e-9),
        ("a.wav", {"subtype": "FLOAT"}, 1e-7),
        ("a.w64", {"subtype": "DOUBLE"}, 1e-15),
        ("a.wav", {"subtype": "ULAW"}, 2e-2),
        ("a.wav", {"subtype": "ALAW"}, 2e-2),
        ("Größe.flac", {"subtype": "PCM_24"}, 2e-7),
        ("misnamed.raw", {"subtype": "PCM_16", "format": "WAV"}, 4e-5),
    ],
)
def test_sample_formats(tmp_path, name, how, error):
    recording, values = read(written(tmp_path / name, **how))
    np.testing.assert_allclose(values, ANTIPHASE, atol=error, rtol=0)
    assert (recording.sample_rate, recording.notices, clipped(recording)) == (RATE, (), 0)
    np.testing.assert_array_equal(next(recording.read(70001)).values, values[70001:])


def test_a_codec_that_cannot_seek(tmp_path):
    recording, values = read(written(tmp_path / "a.wav", TONE, subtype="GSM610"))
    np.testing.assert_array_equal(next(recording.read(70001)).values, values[70001:])


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.rf64"])
def test_a_truncated_file_gives_what_it_holds(tmp_path, name):
    path = written(tmp_path / name)
    whole = read(path)[1]
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    recording, values = read(path)
    assert noticed(recording, "truncated")
    assert 0.44 * len(whole) < len(values) <= 0.51 * len(whole)
    np.testing.assert_array_equal(values, whole[: len(values)])


@pytest.mark.parametrize("size", [0, 4000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_header_that_was_never_finalised(tmp_path, size):
    path = written(tmp_path / "a.wav")
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, 4, min(size + 36, 0xFFFFFFFF))
    struct.pack_into("<I", data, 40, size)
    path.write_bytes(data)
    recording, values = read(path)
    assert noticed(recording, "never finalised")
    np.testing.assert_allclose(values, ANTIPHASE, atol=4e-5)


def test_a_flac_stream_of_unknown_length(tmp_path):
    path = written(tmp_path / "a.flac")
    data = bytearray(path.read_bytes())
    data[22:26] = bytes(4)
    path.write_bytes(data)
    np.testing.assert_allclose(read(path)[1], ANTIPHASE, atol=4e-5)


def test_damage_in_a_flac_file_is_a_gap(tmp_path):
    path = written(tmp_path / "a.flac")
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 8] = b"garbage!"
    path.write_bytes(data)
    values = read(path)[1]
    held = np.isfinite(values)
    assert 0.85 < held.mean() < 1
    np.testing.assert_allclose(values[held], ANTIPHASE[held], atol=4e-5)


def test_tags_after_the_samples_are_not_sound(tmp_path):
    path = written(tmp_path / "a.wav")
    path.write_bytes(path.read_bytes() + b"LIST\x08\0\0\0INFOtext")
    recording, values = read(path)
    assert (len(values), recording.notices) == (len(TONE), ())


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT", "ULAW"])
def test_clipping_is_marked(tmp_path, subtype):
    path = written(tmp_path / "a.wav", np.clip(3 * TONE, -1, 1), subtype=subtype)
    assert clipped(open_recording(path)) == pytest.approx(np.sum(np.abs(3 * TONE) >= 1), rel=0.05)


def test_floats_in_volts_are_not_clipped(tmp_path):
    assert not clipped(open_recording(written(tmp_path / "a.wav", 500 * TONE, subtype="FLOAT")))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.wav", b"", "is empty"),
        ("a.wav", b"RIFF....WAVEjunk", "not a readable sound file"),
        ("a.flac", b"plain words", "not a readable sound file"),
        ("a.xyz", b"plain words", "no known type"),
        ("absent.wav", None, "cannot be read"),
    ],
)
def test_what_is_no_recording_is_refused_by_name(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(FlowError, match=f"{name}: .*{message}"):
        open_recording(tmp_path / name)


def test_a_header_alone_holds_no_samples(tmp_path):
    with pytest.raises(FlowError, match="no samples"):
        open_recording(written(tmp_path / "a.wav", TONE[:0]))


@pytest.mark.parametrize("name", ["a.mp3", "a.ogg"])
def test_lossy_sound_is_on_time_from_any_sample_and_when_cut(tmp_path, name):
    times = np.arange(160_000) / 16_000
    hiss = np.random.default_rng(0).normal(0, 1e-3, len(times))
    soundfile.write(tmp_path / name, mains(times, rms=0.3) + hiss, 16_000)
    recording, values = read(tmp_path / name)
    assert noticed(recording, "lossy")
    np.testing.assert_allclose(values[2000:-2000, 0], mains(times, rms=0.3)[2000:-2000], atol=0.03)
    later = next(recording.read(70_001))
    np.testing.assert_allclose(later.values, values[later.start : later.end], atol=1e-5)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) * 3 // 4])
    _, cut = read(tmp_path / name)
    assert 40_000 < len(cut) < 140_000
    np.testing.assert_allclose(cut, values[: len(cut)], atol=1e-5)

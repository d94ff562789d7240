import io
from typing import get_args

import numpy as np
import pytest
import soundfile

from flowblocks import FlowError, Mark, Samples
from flowblocks.formats.raw import RawDecoder, RawFormat, SampleType

VALUES = np.random.default_rng(0).integers(-127, 127, (50, 3)) / 128
SUBTYPES = {"float32": "FLOAT", "float64": "DOUBLE", "int8": "PCM_S8", "uint8": "PCM_U8"}


def decoded(layout, data, size=7):
    decoder = RawDecoder(layout, 8000)
    chunks = [decoder.feed(data[at : at + size]) for at in range(0, len(data), size)]
    return Samples.join([chunk for chunk in chunks if chunk])


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("dtype", get_args(SampleType))
def test_the_bytes_are_those_that_libsndfile_reads(dtype, order):
    layout = RawFormat(dtype, 3, order)
    data, is_whole = layout.encode(np.asfortranarray(VALUES))
    assert is_whole
    np.testing.assert_array_equal(decoded(layout, data).values, VALUES)
    if dtype != "uint16":  # Which it does not have.
        kind = {"subtype": SUBTYPES.get(dtype, f"PCM_{dtype[3:]}"), "endian": order}
        theirs, _ = soundfile.read(io.BytesIO(data), channels=3, samplerate=1, format="RAW", **kind)
        np.testing.assert_array_equal(theirs, VALUES)


def test_an_integer_clips_and_says_so():
    layout = RawFormat("int16", 1)
    data, is_whole = layout.encode(np.array([[2], [np.nan], [-1e300]]))
    assert not is_whole
    assert decoded(layout, data).marks[:, 0].tolist() == [Mark.CLIPPED, 0, Mark.CLIPPED]


def test_lost_bytes_shift_no_channel():
    layout = RawFormat("float32", 3)
    data, decoder = layout.encode(VALUES)[0], RawDecoder(layout, 8000)
    assert decoder.feed(data[:100]).end == 8
    decoder.lose(100)
    rest = decoder.feed(data[200:])
    assert rest.start == 17
    np.testing.assert_array_equal(rest.values, VALUES[17:])


@pytest.mark.parametrize("kind", ["WAV", "WAVEX"])
def test_a_wav_header_is_passed_over_if_it_agrees(kind):
    soundfile.write(file := io.BytesIO(), VALUES, 8000, "PCM_16", format=kind)
    np.testing.assert_array_equal(decoded(RawFormat("int16", 3), file.getvalue()).values, VALUES)
    with pytest.raises(FlowError, match="dtype: int16, channels: 3, sample_rate: 8000"):
        decoded(RawFormat("int16", 1), file.getvalue())

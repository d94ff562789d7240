"""The format against its description in measurements.py, read with the standard library alone."""

import hashlib
import json
import math
import struct
import zlib

import numpy as np
import pytest

from flowblocks import Samples
from flowblocks.dsp.pursuit.sensing import gaussian_operator
from flowblocks.signals.synthetic import Signal
from tests.chunking import chain, play, stream_of


def plain_matrix(rows, columns, seed):
    drawn = hashlib.shake_256(b"flowblocks matrix %d" % seed).digest(12 * rows * columns)
    sums = [sum(drawn[at : at + 12]) for at in range(0, len(drawn), 12)]
    return np.reshape([(each - 1530) / (256 * math.sqrt(rows)) for each in sums], (rows, columns))


def test_the_matrix_is_the_specified_one_to_the_bit_and_nearly_normal():
    matrix = gaussian_operator(101, 301, 5)
    np.testing.assert_array_equal(matrix, plain_matrix(101, 301, 5))
    unit = matrix * math.sqrt(101)
    assert [unit.mean(), unit.std()] == pytest.approx([0, 1], abs=0.02)
    assert np.mean(unit**4) == pytest.approx(3, abs=0.3)


def test_a_file_is_laid_out_as_specified(tmp_path):
    samples = Samples(start=0, utc_ns=10**18, values=Signal(phase=20).samples(1000, 0.2))
    projector = "gaussian_projector", {"seed": 3}
    sink = "measurement_sink", {"path": tmp_path / "m", "bits": 16}
    play(chain("frame", projector, sink), samples, stream_of(samples, 1000))
    data = (tmp_path / "m").read_bytes()
    magic, version, size = struct.unpack_from("<4sHI", data)
    header = json.loads(zlib.decompress(data[10 : 10 + size]))
    assert (magic, version, header["utc_ns"]) == (b"FBCS", 1, 10**18)
    layout = struct.Struct(f"<qdffB Bff{header['measurements']}h I")
    number, time, offset, turns, _, status, level, scale, *values, crc = layout.unpack_from(
        data, 10 + size
    )
    assert (number, time, offset, turns, status) == (2, 0.04, 0, 0, 0)
    assert level == pytest.approx(1, 0.01)
    assert crc == zlib.crc32(data[10 + size :][: layout.size - 4])
    matrix = plain_matrix(header["measurements"], header["length"], header["seed"])
    np.testing.assert_allclose(scale * np.array(values), matrix @ samples.values[:81, 0], atol=1e-4)

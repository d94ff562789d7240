"""The numbers in a data frame that we send."""

import numpy as np

from flowblocks.dsp.arrays import Bools, Complexes, Floats
from flowblocks.formats.c37118.configuration import INTEGER_LIMIT, STEP_UNIT, PmuConfiguration

ABSENT_INTEGER = -0x8000


def encode_measurements(
    configuration: PmuConfiguration, phasors: Complexes, frequency: Floats, rocof: Floats
) -> tuple[list[bytes], Bools]:
    """The PHASORS, FREQ and DFREQ fields of each report, and whether any of them is absent.

    `phasors` is (reports, channels) in volts and amperes. A value that is NaN or does not fit is
    sent as absent, never wrapped or held at a limit.
    """
    integer, limit = configuration.integer, float(np.finfo(np.float32).max)
    if integer:
        limit = INTEGER_LIMIT
        phasors = phasors / [phasor.step * STEP_UNIT for phasor in configuration.phasors]
        frequency, rocof = (frequency - configuration.nominal) * 1e3, rocof * 1e2
    phasors = np.where(np.abs(phasors) <= limit, phasors, complex(np.nan, np.nan))
    parts = (phasors.real, phasors.imag)
    if configuration.polar:
        parts = (np.abs(phasors), np.angle(phasors) * (1e4 if integer else 1))
    fields = np.column_stack([np.stack(parts, axis=-1).reshape(len(phasors), -1), frequency, rocof])
    absent = ~(np.abs(fields) <= limit)
    if integer:
        words = np.where(absent, ABSENT_INTEGER, np.rint(fields)).astype(">i2")
        return [row.tobytes() for row in words], absent.any(axis=1)
    floats = np.where(absent, np.nan, fields).astype(">f4")
    return [row.tobytes() for row in floats], absent.any(axis=1)

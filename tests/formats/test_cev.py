"""The files are written to the layouts in SEL's manuals."""

import numpy as np
import pytest

from flowblocks import FlowError
from tests.formats.files import noticed, read


def event(path, per_cycle=16, frequency=59.95, ending="\r\n", summed=True, every=1, before=""):
    """100 A and 7.2 kV RMS for 15 cycles, triggered after 4. TRIP rises a cycle later."""
    lines = [
        '"FID"',
        '"FID=SEL-351-5-R1"',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC"',
        "3,2,2024,10,0,0,500",
        '"FREQ","SAM/CYC_A","SAM/CYC_D","NUM_OF_CYC","EVENT","LOCATION","ERAQ01"',
        f'{frequency},{per_cycle},4,15,"AG T",$$$$$$,"V1M"',
        '"IA","VA(kV)","VBkV","VDC","FREQ","ANA01","TRIG","52A * * * * * * * * TRIP * *"',
    ]
    for row in range(15 * per_cycle):
        wave = np.cos(2 * np.pi * row / per_cycle + 0.3)
        mark = ">" if row == 4 * per_cycle else " "
        word = "" if row % every else '"804"' if row >= 5 * per_cycle else '"800"'
        lines.append(f"{100 * wave:.2f},{7.2 * wave:.4f},-99999,125,{frequency},7.2,{mark},{word}")
    lines += ['"SETTINGS"', f'"RID   =FEEDER 1    TID   =STATION A{ending}CTR = 120"']
    lines = [f'{line},"{sum(f"{line},".encode()) * summed:04X}"' for line in lines]
    path.write_bytes(f"{before}\x02{ending.join(lines)}{ending}\x03".encode())
    return path


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"per_cycle": 4, "ending": "\r"},
        {"frequency": 50.02, "every": 4},
        {"summed": False, "before": "=>>CEV 1 R\r\n"},
    ],
)
def test_samples_are_instantaneous_and_timed_from_the_trigger(tmp_path, how):
    recording, values = read(event(tmp_path / "a.CEV", **how))
    frequency = how.get("frequency", 59.95)
    times = np.arange(len(values)) / recording.sample_rate
    wave = np.sqrt(2) * np.cos(2 * np.pi * frequency * times + 0.3)
    np.testing.assert_allclose(values[:, :2] / [100, 7.2], np.c_[wave, wave], atol=1e-4)
    np.testing.assert_array_equal(values[0, 2:], [np.nan, 125, frequency, 7.2])
    assert [channel.unit for channel in recording.channels] == ["A", "kV", "kV", "", "Hz", ""]
    assert recording.not_waveforms == {"VDC", "FREQ", "V1M"}
    assert recording.nominal == round(frequency)
    provenance = recording.provenance
    assert (provenance.station, provenance.trigger) == ("STATION A", pytest.approx(4 / frequency))
    before = np.datetime64("2024-03-02T10:00:00.5", "ns").astype(int) - recording.utc_ns
    assert before == pytest.approx(4e9 / frequency)
    breaker, trip = provenance.status_channels()
    assert (breaker.name, breaker.initial, len(breaker.changes)) == ("52A", True, 0)
    assert (trip.name, trip.initial) == ("TRIP", False)
    assert trip.changes == pytest.approx([5 / frequency])


def test_a_row_that_fails_its_checksum_is_a_gap_and_a_cut_file_says_so(tmp_path):
    lines = event(tmp_path / "a.txt").read_bytes().split(b"\r\n")
    lines[17] = lines[17].replace(b".", b"", 1)
    (tmp_path / "a.txt").write_bytes(b"\r\n".join(lines[:107]))
    recording, values = read(tmp_path / "a.txt")
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == [10]
    assert noticed(recording, "first at line 18")
    assert noticed(recording, "100 of 240 samples")


@pytest.mark.parametrize("in_step", [True, False])
@pytest.mark.parametrize("per_cycle", [4, 16])
def test_the_sampling_follows_the_relays_frequency(tmp_path, per_cycle, in_step):
    rows = np.arange(40 * per_cycle)
    frequency = np.interp(rows, [0, 15 * per_cycle, rows[-1]], [60, 60, 55])
    steps = 1 / (per_cycle * np.where(in_step, frequency, 60))
    times, cycles = (np.r_[0, np.cumsum((x[1:] + x[:-1]) / 2)] for x in (steps, steps * frequency))
    lines = ['"FID"', '"FID=SEL"', '"FREQ","SAM/CYC_A"', f"60,{per_cycle}", '"VA","FREQ","TRIG"']
    lines += [
        f"{np.cos(2 * np.pi * c):.5f},{f:.2f}, ," for c, f in zip(cycles, frequency, strict=True)
    ]
    (tmp_path / "a.cev").write_text("\n".join(lines))
    recording, values = read(tmp_path / "a.cev")
    turns = np.interp(np.arange(len(values)) / recording.sample_rate, times, cycles)
    np.testing.assert_allclose(values[8:-8, 0] / 2**0.5, np.cos(2 * np.pi * turns[8:-8]), atol=3e-3)


def test_a_report_for_reading_is_told_from_a_compressed_one(tmp_path):
    (tmp_path / "a.cev").write_text("FEEDER 1  Date: 03/02/24\n  IA  IB  IC\n 241  26 -268\n")
    with pytest.raises(FlowError, match="command CEV, not EVE"):
        read(tmp_path / "a.cev")

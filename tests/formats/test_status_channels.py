import comtrade
import numpy as np
import pytest

from flowblocks.core.streams import Wiring
from tests.formats.files import read
from tests.formats.test_comtrade import record


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("transformer_float32.cfg", "utf-8"),
        ("SEPAM_OVERSPEED.CFG", "latin1"),
        ("python-comtrade/sample_ascii.cfg", "utf-8"),
    ],
)
def test_real_status_channels_agree_with_another_reader(shared, name, encoding):
    path = shared / "recordings" / "comtrade" / name
    theirs = comtrade.load(str(path), encoding=encoding)
    recording, _ = read(path, encoding=encoding)
    ours = recording.provenance.status_channels()
    times = np.arange(theirs.total_samples) / recording.sample_rate
    assert [channel.name for channel in ours] == theirs.status_channel_ids
    assert any(len(channel.changes) for channel in ours)
    np.testing.assert_array_equal([channel.at(times) for channel in ours], theirs.status)
    assert recording.provenance.trigger == pytest.approx(theirs.trigger_time, abs=1e-6)


def test_the_wiring_says_which_side_was_read(tmp_path):
    path = record(tmp_path)
    assert read(path)[0].provenance.wiring["Ua"] == Wiring("A", "", 110000, 100, "secondary")
    assert read(path, values="primary")[0].provenance.wiring["Ua"].side == "primary"


def test_an_unreadable_state_is_no_change_and_absent_ones_are_no_channels(tmp_path):
    path, data = record(tmp_path, kind="ASCII"), tmp_path / "a.dat"
    lines = [line.removesuffix(",0") for line in data.read_text().splitlines()]
    states = ["?", *"1" * 299, "?", *"1" * 299, *"0" * 600]
    data.write_text("".join(f"{a},{b}\n" for a, b in zip(lines, states, strict=True)))
    (trip,) = read(path)[0].provenance.status_channels()
    assert (trip.name, trip.initial, list(trip.changes)) == ("Trip", True, [pytest.approx(0.5)])
    data.write_text("\n".join(lines))
    assert read(path)[0].provenance.status_channels() == ()

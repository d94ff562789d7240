import numpy as np
import pytest

from flowblocks import Channel, Phasors, Readings, Status, Stream
from flowblocks.analysis.summary import ReportStatistics


@pytest.mark.parametrize(
    ("good", "others", "mean", "averaged"),
    [
        (100, 3, 21, "all"),
        (90, 3, 21, "the 90 ok of 100"),
        (4, 3, 3.72, "100 of 100, flagged too"),
        (4, np.nan, 21, "the 4 ok of 100"),
        (0, np.nan, np.nan, "none"),
    ],
)
def test_a_mean_says_what_it_covers_and_a_few_good_reports_do_not_rule(
    good, others, mean, averaged
):
    flagged = np.arange(100)[:, None] >= good
    readings = Readings(
        start=0,
        time=np.arange(100.0),
        status=flagged * np.uint8(Status.POOR_FIT),
        synchronised=np.zeros(100, bool),
        values=np.where(flagged, others, 21.0)[..., None],
    )
    tally = ReportStatistics()
    tally(Stream(1, (Channel("I"),)), readings)
    assert tally.mean.item() == pytest.approx(mean, nan_ok=True)
    assert tally.averaged(0) == averaged


@pytest.mark.parametrize("size", [1, 9])
def test_the_range_of_rms_takes_in_a_flagged_fault_and_an_outage_but_no_wild_guess(size):
    sizes = np.array([100, 101, 99, 100, 100, 4000, 9000, np.nan, np.nan])
    flags = [0] * 5 + [Status.POOR_FIT, Status.POOR_FIT, Status.NO_SIGNAL, Status.GAP]
    reports = Phasors(
        start=0,
        time=np.arange(9.0),
        status=np.array(flags, np.uint8)[:, None],
        synchronised=np.zeros(9, bool),
        phasor=sizes[:, None] + 0j,
        phasor_uncertainty=np.array([0.1] * 5 + [200, 5000, 0.1, np.nan])[:, None],
    )
    tally = ReportStatistics()
    for first in range(0, 9, size):
        tally(Stream(1, (Channel("I"),)), reports[first : first + size])
    assert (tally.low[0, 0], tally.mean[0, 0], tally.high[0, 0]) == (0, 100, 4000)

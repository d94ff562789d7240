import pytest

from flowblocks import FlowError
from flowblocks.core.channels import chosen_channels

NAMES = ["Ua", "Ub", "Ia", "ia", "1", "x[0]", "In (A)"]


@pytest.mark.parametrize(
    ("wanted", "numbers"),
    [
        (["U*"], [0, 1]),
        (["u?"], [0, 1]),
        (["I*"], [2, 6]),
        (["Ub", "[UI]*"], [1, 0, 2, 6]),
        (["4", "2-3"], [3, 1, 2]),
        (["1", "x[0]"], [4, 5]),
        (["In", "3,1-2"], [6, 2, 0, 1]),
    ],
)
def test_channels_by_name_first_then_by_number_or_pattern(wanted, numbers):
    assert chosen_channels(wanted, NAMES, "channels") == numbers


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        (["0"], "from 1 to 7"),
        (["5-8"], "from 1 to 7"),
        (["Q*"], "no channel"),
        (["Ua"] * 2, "twice"),
    ],
)
def test_a_choice_of_nothing_is_refused(wanted, words):
    with pytest.raises(FlowError, match=words):
        chosen_channels(wanted, NAMES, "channels")

from hypothesis import given
from hypothesis import strategies as st

from flowblocks.formats.c37118.frames import CommandReader
from tests.concentrator import command

COMMANDS = st.tuples(st.integers(1, 65534), st.integers(0, 65535))
CUTS = st.lists(st.integers(1, 60), min_size=1, max_size=6)
GARBAGE = st.one_of(
    st.binary(max_size=40),
    st.integers(1, 15).map(lambda size: command(2, 9)[:size]),
    st.binary(min_size=2, max_size=2).map(lambda size: b"\xaa\x41" + size),
)


def read(data, cuts):
    reader, found, at = CommandReader(), [], 0
    while at < len(data):
        for size in cuts:
            found += reader.feed(data[at : at + size])
            assert len(reader._held) < 18
            at += size
    return found


@given(st.lists(st.tuples(GARBAGE, COMMANDS)), CUTS)
def test_every_command_is_found_at_once_among_garbage_however_cut(parts, cuts):
    data = b"".join(garbage + command(request, idcode) for garbage, (idcode, request) in parts)
    assert read(data, cuts) == [wanted for _, wanted in parts]


def test_any_flipped_bit_loses_that_command_and_no_other():
    for bit in range(18 * 8):
        damaged = (int.from_bytes(command(2, 7)) ^ 1 << bit).to_bytes(18)
        assert read(damaged + command(5, 7), [100]) == [(7, 5)]


def test_both_editions_are_read_and_extended_frames_are_passed_over():
    data = command(3, version=1) + command(8, extension=bytes(30)) + command(4, version=2)
    assert read(data, [7]) == [(1, 3), (1, 4)]

from flowblocks.formats.c37118.frames import StatKeeper


def word(keeper, time, locked):
    return int.from_bytes(keeper.word(time, absent=False, flagged=False, locked=locked))


def test_the_time_since_a_lock_is_counted_in_decades():
    keeper = StatKeeper()
    assert [word(keeper, 50, False), word(keeper, 60, True)] == [0x2000, 0]
    unlocked = [word(keeper, 60 + since, False) for since in (9.9, 10, 99, 100, 1000)]
    assert unlocked == [0x2000, 0x2010, 0x2010, 0x2020, 0x2030]
    assert word(keeper, 2000, True) == 0


def test_a_change_of_configuration_shows_for_a_minute():
    keeper = StatKeeper()
    keeper.configuration_changed(100)
    assert [word(keeper, time, True) for time in (100, 159, 160)] == [0x400, 0x400, 0]

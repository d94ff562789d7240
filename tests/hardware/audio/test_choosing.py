import pytest

from flowblocks import FlowError
from flowblocks.hardware.audio.choosing import choose, find_again, offers, resampling_warning
from flowblocks.hardware.audio.messages import AudioDevice


def devices(*labels):
    return [AudioDevice(n, *label.split("|"), 2, 0, 48e3, False) for n, label in enumerate(labels)]


LINUX = devices(
    "HDA Intel (hw:0,0)|ALSA", "USB Audio (hw:1,0)|ALSA", "default|ALSA", "sysdefault|ALSA"
)
WINDOWS = devices("Line (USB Aud|MME", "Line (USB Audio)|Windows WASAPI", "Mic|Windows WASAPI")
LONG = "Microphone (2- USB Audio CODEC )"
TWICE = devices(
    "Microsoft Sound Mapper - Input|MME",
    f"{LONG[:31]}|MME",
    f"{LONG}|Windows DirectSound",
    f"{LONG}|Windows WASAPI",
    "Microphone (USB Audio CODEC)|Windows WDM-KS",
    "Microphone (USB Audio CODEC)|Windows WDM-KS",
    "Microphone (Webcam)|Windows WASAPI",
)
MAC = devices("USB Audio CODEC|Core Audio")


@pytest.mark.parametrize(
    ("among", "wanted", "number"),
    [
        (LINUX, "usb audio", 1),
        (LINUX, 0, 0),
        (LINUX, " 1", 1),
        (LINUX, "hw:1", 1),
        (LINUX, "default", 2),
        (LINUX, LINUX[2].label, 2),
        (WINDOWS, "USB", 1),
        (WINDOWS, WINDOWS[0].label, 0),
        (TWICE, "USB", 3),
        (TWICE, LONG[:31], 3),
        (TWICE, "CODEC , MME", 1),
        (TWICE, 4, 4),
    ],
)
def test_finds_the_device_that_is_meant(among, wanted, number):
    assert choose(among, wanted).number == number


@pytest.mark.parametrize(
    ("among", "wanted", "message"),
    [
        (LINUX, "hw:", r"several .* 0: HDA .* 1: USB Audio \(hw:1,0\), ALSA$"),
        (LINUX, 7, "no audio input matches 7; choose from 0: HDA"),
        (TWICE, "Microphone", r"several .* from 3: [^;]*; 6: [^;]*$"),
        ([], "USB", "there are none"),
    ],
)
def test_lists_what_would_work(among, wanted, message):
    with pytest.raises(FlowError, match=message):
        choose(among, wanted)


def test_a_replugged_card_is_found_by_name_and_no_other_stands_in():
    assert find_again(devices("USB Audio (hw:2,0)|ALSA"), LINUX[1]).number == 0
    with pytest.raises(FlowError):
        find_again(devices("HDA Intel (hw:0,0)|ALSA", "Webcam (hw:1,0)|ALSA"), LINUX[1])


def test_a_menu_has_each_card_once_at_its_own_rate():
    listed = [*TWICE[:6], TWICE[6]._replace(default=True, sample_rate=16e3)]
    assert [offer.settings for offer in offers(listed)] == [
        {"device": TWICE[6].label, "sample_rate": 16e3},
        {"device": TWICE[3].label, "sample_rate": 48e3},
    ]
    assert offers(MAC)[0].settings["sample_rate"] == 48e3
    assert [offer.settings for offer in offers(LINUX)] == [{"device": d.label} for d in LINUX]


@pytest.mark.parametrize(
    ("among", "number", "rate", "words"),
    [
        (TWICE, 1, 44100, "from 48000 to 44100 Hz"),
        (TWICE, 2, 44100, "set sample_rate: 48000"),
        (TWICE, 0, 48000, "may be resampling"),
        (MAC, 0, 44100, "Audio MIDI Setup"),
        (TWICE, 1, 48000, ""),
        (TWICE, 3, 48000, ""),
        (MAC, 0, 48000, ""),
        (LINUX, 1, 44100, ""),
    ],
)
def test_resampling_is_told_of(among, number, rate, words):
    warning = resampling_warning(among, among[number], rate)
    assert words in warning
    assert bool(warning) == bool(words)

"""What each system's audio interface does to samples, and which device a user means.

Windows lists a card once for each interface. WASAPI gives its true rate and takes no other. MME
and DirectSound name 44.1 kHz whatever it is, and resample without a word. Core Audio and
PulseAudio name the true rate, and resample to any other.
"""

import re
from typing import Any, NamedTuple

from flowblocks.core.errors import FlowError

from .messages import AudioDevice

WASAPI = "Windows WASAPI"
_HIDE_THE_RATE = ("MME", "Windows DirectSound")
_SECOND_BEST = (*_HIDE_THE_RATE, "Windows WDM-KS")
_RESAMPLE = {"Core Audio": "Audio MIDI Setup", "PulseAudio": "the sound server"}


class Offer(NamedTuple):
    """A card for a menu, and the settings of the `audio_source` that reads it as it is."""

    label: str
    settings: dict[str, Any]


def offers(inputs: list[AudioDevice]) -> list[Offer]:
    """Each card once, through its best interface, with the system's default first."""
    if any(device.host == WASAPI for device in inputs):
        inputs = [device for device in inputs if device.host not in _SECOND_BEST]
    found = []
    for device in sorted(inputs, key=lambda device: not device.default):
        # ALSA too names 44.1 kHz for any card that can do it. Most run at our default of 48.
        guessed = device.host in ("ALSA", *_HIDE_THE_RATE)
        rate = {} if guessed else {"sample_rate": device.sample_rate}
        found.append(Offer(device.label, {"device": device.label} | rate))
    return found


def through_wasapi(devices: list[AudioDevice], device: AudioDevice) -> AudioDevice | None:
    """The same card, if it is plain which. MME cuts names off after 31 characters."""
    name = device.name.strip()
    found = [d for d in devices if d.host == WASAPI and d.name.startswith(name)]
    found = [d for d in found if d.name.strip() == name] or found
    return found[0] if len(found) == 1 else None


def resampling_warning(devices: list[AudioDevice], device: AudioDevice, rate: float) -> str:
    """What to tell the user if the system resamples, or may; otherwise nothing."""
    card = through_wasapi(devices, device) if device.host in _HIDE_THE_RATE else device
    if device.host not in (*_HIDE_THE_RATE, *_RESAMPLE) or (card and card.sample_rate == rate):
        return ""
    harm = "which can add errors of frequency and angle"
    if card is None:
        return (
            f"Windows may be resampling '{device.name}', {harm}; choose the card's WASAPI input "
            "from `flowblocks devices`"
        )
    return (
        f"the system resamples '{card.name}' from {card.sample_rate:g} to {rate:g} Hz, {harm}; "
        f"set sample_rate: {card.sample_rate:g}, or change the card's rate in "
        + _RESAMPLE.get(device.host, "its sound properties")
    )


def choose(devices: list[AudioDevice], wanted: int | str, kind: str = "input") -> AudioDevice:
    """One of these, by its index, its name, its label or part of that, in any case.

    A name alone means the card's WASAPI device, where there is one.
    """
    text = str(wanted).strip().casefold()
    found = [d for d in devices if text in (str(d.number), d.label.casefold())]
    if not found and not text.isdecimal():
        found = [device for device in devices if text == device.name.strip().casefold()]
        found = found or [device for device in devices if text in device.label.casefold()]
        by_name = [device for device in found if text in device.name.casefold()]
        twins = [d if d.host == WASAPI else through_wasapi(devices, d) for d in by_name]
        found = list(dict.fromkeys(filter(None, twins))) or found
    if len(found) == 1:
        return found[0]
    problem = f"several audio {kind}s match" if found else f"no audio {kind} matches"
    raise FlowError(f"{problem} {wanted!r:.80}; {offer(found or devices)}", parameter="device")


def find_again(devices: list[AudioDevice], before: AudioDevice) -> AudioDevice:
    """A device that was plugged in anew, when its index and its ALSA card number may differ."""

    def without_card(device: AudioDevice) -> str:
        return re.sub(r"\(hw:\d+,", "(", device.label)

    found = [device for device in devices if device.label == before.label]
    found = found or [d for d in devices if without_card(d) == without_card(before)]
    if len(found) > 1:  # Twins: the other one would have another calibration.
        found = [device for device in found if device.number == before.number]
    if not found:
        raise FlowError("it is not among the audio inputs", parameter="device")
    return found[0]


def offer(devices: list[AudioDevice]) -> str:
    """The end of a message about a device that cannot be had."""
    if not devices:
        return "there are none: plug one in, then see `flowblocks devices` and `flowblocks doctor`"
    return "choose from " + "; ".join(f"{device.number}: {device.label}" for device in devices)

"""Which sound cards there are."""

from contextlib import closing

from .choosing import Offer, offers
from .link import Link
from .messages import AudioDevice, Listing


def audio_devices() -> list[AudioDevice]:
    """Those of now. Raises `FlowError` if PortAudio is missing or does not answer."""
    with closing(Link(Listing())) as link:
        return list(link.answer())


def audio_inputs() -> list[AudioDevice]:
    """Those of them that have inputs."""
    return [device for device in audio_devices() if device.inputs]


def offered_inputs() -> list[Offer]:
    """For a menu: each card once, with the settings at which the system does not resample it."""
    return offers(audio_inputs())

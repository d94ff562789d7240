"""Turns reports into the frames of our own PMU, whose one STAT must do for all its phasors."""

import time
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from flowblocks import __version__
from flowblocks.core.channels import channel_numbers, size_in
from flowblocks.core.chunks import Phasors
from flowblocks.core.circuits import electrical_unit
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import Parameterised, param
from flowblocks.core.status import Status
from flowblocks.core.streams import Channel, Stream
from flowblocks.dsp.arrays import Bools, Complexes
from flowblocks.formats.c37118 import encoding as cfg
from flowblocks.formats.c37118.encoding import encode_measurements
from flowblocks.formats.c37118.frames import (
    LOCKED,
    UNRELIABLE,
    FrameTime,
    FrameType,
    StatKeeper,
    frame,
)

MAX_PHASORS = 256
_RANGE_HELP = "The largest RMS that integers hold. Under 0.5 % of it, a channel counts as idle."
_COVERAGE = 2.0
IDLE_SHARE = 0.005
"""Of the range. It is half of what 1 % TVE allows a phasor that fills the range."""
_HIDDEN = 4.0
"""Standard uncertainties that a phasor can reach and still be `no_signal`."""
_OF_WEAKNESS = np.uint8(Status.NO_SIGNAL | Status.POOR_FIT)


class PmuFraming(Parameterised):
    """The parameters that say what a PMU's frames hold."""

    idcode: int = param(1, "The ID that commands must carry.", min=1, max=65534, live=False)
    station: str = param("flowblocks", "The PMU's name.", live=False)
    format: Literal["float", "integer"] = param("float", "Of the numbers sent.", live=False)
    notation: Literal["polar", "rectangular"] = param("polar", "Of the phasors.", live=False)
    max_voltage: float = param(500.0, _RANGE_HELP, unit="V", above=0, max=5e6, live=False)
    max_current: float = param(100.0, _RANGE_HELP, unit="A", above=0, max=5e6, live=False)
    frequency_channel: str | None = param(
        None,
        "Whose frequency and ROCOF are sent; by default the positive sequence or else the first.",
        live=False,
    )
    frame_version: Literal[1, 2] = param(
        1, "1 suits concentrators of both editions; 2 marks frames as of 2011.", live=False
    )
    service_class: Literal["M", "P"] = param("M", "The class that CFG-3 declares.", live=False)


class ConfigurationBodies(NamedTuple):
    """The bodies of the frames that a client may ask for."""

    header: bytes
    cfg2: bytes
    """Also of CFG-1."""
    cfg3: tuple[bytes, ...]


class Publication(NamedTuple):
    """Data frames, with what describes them."""

    frames: list[bytes]
    description: ConfigurationBodies
    time_quality: int


class PmuEncoder:
    """For one run, through any changes of its input."""

    def __init__(self, framing: PmuFraming, tell: Callable[[str, str], None]) -> None:
        """`tell` is a block's `notify_once`."""
        self._framing, self._tell = framing, tell
        self._stat = StatKeeper(framing.frame_version)
        self._served: cfg.PmuConfiguration | None = None
        self._changes = 0
        self._zero_ns: int | None = None

    def configure(self, phasors: Stream, sequence: Stream | None) -> None:
        """Refuses what the protocol cannot carry."""
        given = self._framing
        channels = self._channels = phasors.channels + (sequence.channels if sequence else ())
        names = [channel.name for channel in channels]
        _require_distinct(names)
        data_rate = cfg.data_rate_for(phasors.framed.reporting_rate)
        if data_rate is None:
            raise FlowError(
                f"cannot send {phasors.framed.reporting_rate:g} reports/s; make reporting_rate "
                "a whole number, or one over a whole number"
            )
        positive = (name for name in names if "pos" in name.lower() and name not in phasors.names)
        wanted = given.frequency_channel or next(positive, names[0])
        (self._frequency_from,) = channel_numbers([wanted], names, "frequency_channel")
        self._validity = _Validity(channels, given.max_voltage, given.max_current, self._tell)
        self._scales = np.array([_unit_size(channel) or 1.0 for channel in channels])
        self.not_electrical = [channel.name for channel in channels if not _unit_size(channel)]
        """The channels that are in neither volts nor amperes, the protocol's only units."""
        self._configuration = cfg.PmuConfiguration(
            idcode=given.idcode,
            station=given.station,
            phasors=tuple(map(self._phasor_channel, channels)),
            integer=given.format == "integer",
            polar=given.notation == "polar",
            nominal=phasors.framed.nominal,
            data_rate=data_rate,
            service_class=given.service_class,
            window=(phasors.framed.length - 1) / phasors.sample_rate,
            delay=phasors.latency,
        )

    def _phasor_channel(self, channel: Channel) -> cfg.PhasorChannel:
        is_current = size_in("A", channel) is not None
        step = cfg.step_for(self._framing.max_current if is_current else self._framing.max_voltage)
        name = channel.name
        if channel.unit and not _unit_size(channel):  # It would otherwise pass for volts.
            name += f" ({channel.unit})"
        return cfg.PhasorChannel(
            name, is_current, cfg.component_of(channel.name, channel.phase), step
        )

    def describe(self) -> ConfigurationBodies:
        """The present configuration, which is from now on the one that is served."""
        served = self._served = self._configuration
        channels = ", ".join(f"{c.name} ({c.unit or 'no unit'})" for c in self._channels)
        source = self._channels[self._frequency_from].name
        text = f"{served.station:.100}: flowblocks {__version__}. Frequency from {source:.100}. "
        header = cfg.ascii_text(f"{text}Measured: {channels:.4000}.")
        self._description = ConfigurationBodies(
            header, served.body(self._changes), served.cfg3_bodies(self._changes)
        )
        return self._description

    def encode(self, phasors: Phasors, sequence: Phasors | None) -> Publication:
        """A frame for each report."""
        given, served = self._framing, self._configuration
        if served != self._served:
            self._changes += 1
            self.describe()
            self._stat.configuration_changed(phasors.time[0])
        inputs = [each for each in (phasors, sequence) if each is not None]
        phasor, flagged, usable = self._validity.judge(phasors, sequence)
        # An idle channel has no frequency of its own, so by default one that works stands in.
        rows, column = np.arange(len(phasors)), np.full(len(phasors), self._frequency_from)
        if not given.frequency_channel:
            stand_in = ~flagged & ~usable[rows, column]
            column[stand_in] = usable[stand_in].argmax(axis=1)
        flagged |= ~usable[rows, column]
        frequency = np.hstack([each.frequency for each in inputs])[rows, column]
        rocof = np.hstack([each.rocof for each in inputs])[rows, column]
        fields, absent = encode_measurements(served, phasor * self._scales, frequency, rocof)
        frames = []
        for row, stamp in enumerate(self._stamps(phasors)):
            locked = stamp.quality == LOCKED
            stat = self._stat.word(
                phasors.time[row], absent=absent[row], flagged=flagged[row], locked=locked
            )
            body = stat + fields[row]
            frames.append(frame(FrameType.DATA, given.idcode, stamp, body, given.frame_version))
        if served.integer and (absent & ~flagged).any():
            self._tell(
                "a value is too large for integers and was sent as absent; "
                "raise max_voltage or max_current, or use format: float",
                "overflow",
            )
        return Publication(frames, self._description, stamp.quality)

    def _stamps(self, phasors: Phasors) -> list[FrameTime]:
        if self._zero_ns is None:  # Without UTC, the first sample goes on a recent whole second.
            self._zero_ns = int(time.time() - phasors.time[0]) * 10**9
        second, lead = divmod(self._zero_ns if phasors.utc_ns is None else phasors.utc_ns, 10**9)
        return [
            FrameTime(
                second * 10**6 + round(since * 1e6 + lead / 1e3), LOCKED if on else UNRELIABLE
            )
            for since, on in zip(phasors.time.tolist(), phasors.synchronised, strict=True)
        ]


class _JudgedReports(NamedTuple):
    """The reports of all the inputs, side by side."""

    phasor: Complexes
    """With 0, which is read as `no_signal`, for an idle channel that is lost in its noise."""
    flagged: Bools
    """(reports,) whether the frame is invalid."""
    usable: Bools
    """(reports, channels) whose frequency may be sent."""


class _Validity:
    """Excuses idle channels: those flagged only for being weak, and known to be near zero.

    That is |X| + k·u ≤ IDLE_SHARE · range, with u the phasor's uncertainty. The range is at least
    the strongest good phasor of the same unit in the report.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        volts: float,
        amperes: float,
        tell: Callable[[str, str], None],
    ) -> None:
        self._names = [channel.name for channel in channels]
        self._tell = tell
        self._ranges = np.array([_range_of(channel, volts, amperes) for channel in channels])
        units = np.array([channel.unit for channel in channels])
        self._alike = [units == unit for unit in np.unique(units)]

    def judge(self, phasors: Phasors, sequence: Phasors | None) -> _JudgedReports:
        """`sequence` holds what was derived from `phasors`, and so carries their flags."""
        inputs = [each for each in (phasors, sequence) if each is not None]
        phasor, status = (np.hstack([getattr(i, n) for i in inputs]) for n in ("phasor", "status"))
        good = status == 0
        if good.all():
            return _JudgedReports(phasor, np.zeros(len(phasors), bool), good)
        measured = np.arange(status.shape[1]) < phasors.status.shape[1]
        size, weak = np.abs(phasor), ~good & (status & ~_OF_WEAKNESS == 0)
        uncertainty = np.hstack([each.phasor_uncertainty for each in inputs])
        bound = np.where(np.isnan(size), _HIDDEN * uncertainty, size) + _COVERAGE * uncertainty
        idle = weak & measured
        for alike in self._alike:
            strongest = np.max(size, axis=1, where=good & alike, initial=0, keepdims=True)
            idle &= ~alike | (bound <= IDLE_SHARE * np.maximum(self._ranges, strongest))
            # A derived phasor with no number is zero only if all that it came from are.
            all_idle = idle[:, alike & measured].all(axis=1) & (alike & measured).any()
            derived = weak & alike & ~measured
            idle |= derived & (np.isfinite(size) | all_idle[:, None])
            weak &= ~derived
        self._explain(weak & ~idle & (status & Status.NO_SIGNAL.value != 0))
        phasor = np.where(idle & ~(size > _HIDDEN * uncertainty), 0, phasor)
        return _JudgedReports(phasor, np.asarray(~(good | idle).all(axis=1)), good)

    def _explain(self, unknown: Bools) -> None:
        if unknown.any():
            name = self._names[int(np.argwhere(unknown)[0, 1])]
            self._tell(
                f"{name} has no signal but is not known to be near zero, so frames are invalid; "
                "measure it with circuit, raise max_voltage or max_current, or leave it out",
                "no signal",
            )


def _range_of(channel: Channel, volts: float, amperes: float) -> float:
    """In the channel's unit; 0 if it is not known."""
    if size := size_in("V", channel):
        return volts / size
    if size := size_in("A", channel):
        return amperes / size
    return float(channel.unit == "FS")


def _unit_size(channel: Channel) -> float | None:
    return electrical_unit(channel.unit)[1]


def _require_distinct(names: list[str]) -> None:
    if len(names) > MAX_PHASORS:
        raise FlowError(f"sends at most {MAX_PHASORS} phasors, not {len(names)}; use select")
    if twice := [name for number, name in enumerate(names) if name in names[:number]]:
        raise FlowError(f"two channels are called '{twice[0]}'; rename one with select")

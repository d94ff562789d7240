from flowblocks.blocks.base.recursive_filter import RecursiveFilter
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import only_with, param
from flowblocks.dsp.butterworth import Butterworth, Kind


class Filter(RecursiveFilter):
    """A Butterworth low-pass, high-pass, band-pass or band-stop filter.

    A band lies between `low` and `high`; a low-pass or high-pass takes either as its one corner.
    The delay at the mains frequency is taken out of the time base, and estimators divide out the
    gain and phase of every tone that keeps a tenth of its size. Until the filter has settled, at
    the start, after a gap and after a step that makes it ring, reports are flagged `poor_fit`.
    """

    kind: Kind = param("lowpass", "What passes.")
    low: float | None = param(
        None,
        "The lower corner, 3 dB down.",
        unit="Hz",
        above=0,
        overruled=only_with("kind", "highpass", "bandpass", "bandstop"),
    )
    high: float | None = param(
        None,
        "The upper corner, 3 dB down.",
        unit="Hz",
        above=0,
        overruled=only_with("kind", "lowpass", "bandpass", "bandstop"),
    )
    order: int = param(4, "Each edge falls by 6 dB an octave for each order.", min=1, max=12)

    def design(self, sample_rate: float) -> Butterworth:
        given = [name for name in ("low", "high") if getattr(self, name) is not None]
        if self.kind.startswith("band"):
            if len(given) < 2:
                lacking = "high" if "low" in given else "low"
                raise FlowError(f"a {self.kind} needs both low and high", parameter=lacking)
        elif len(given) != 1:
            usual = "high" if self.kind == "lowpass" else "low"
            raise FlowError(f"a {self.kind} has one corner; give {usual} alone", parameter=usual)
        corners = tuple(self.corner_of(name, sample_rate) for name in given)
        if len(corners) == 2 and corners[1] < 1.0001 * corners[0]:
            raise FlowError(f"must be above low, which is {self.low:g} Hz", parameter="high")
        return Butterworth(self.kind, corners, self.order, sample_rate)

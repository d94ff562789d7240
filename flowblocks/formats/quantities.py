"""What names and units say about a column."""

import re
import unicodedata

_SECONDS = {
    1.0: "s sec secs second seconds sek sekunde sekunden seconde secondes segundos с сек 秒",
    1e-3: "ms msec millis millisecond milliseconds millisekunden millisecondes мс 毫秒",
    1e-6: "us μs usec μsec micros microsecond microseconds mikrosekunden мкс 微秒",
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    60.0: "min minutes",
    3600.0: "hr hours",
}
_TIME_UNITS = {word: scale for scale, words in _SECONDS.items() for word in words.split()}
_TIME_NAME = re.compile(
    r"(^|\b)(t|tout|times?|timestamps?|datetime|date|utc|elapsed|zeit|temps|tiempo|tempo|tijd"
    r"|czas|время|时间|時間|시간)(\b|$)|^x( axis| value)?$"
)
_COUNTER_NAME = re.compile(r"^(n|no|nr|index|idx|samples?|sequence|count(er)?|row|sample n\w*|)$")
_RATE_NAME = re.compile(
    r"fs|sr|srate|rate|(sampl(e|ing)|scan) ?(rate|freq(uency)?)|abtast(rate|frequenz)"
    r"|samples (per )?s(ec(ond)?)?$"
)
_STEP_NAME = re.compile(
    r"dt|ts|delta ?[xt]|[xt]? ?(inc|increment|interval)|(sampl\w+|time) ?(interval|period|step)"
    r"|hresolution"
)
# Symbols keep their case, since Ua and Va are the names of phases.
_WAVEFORM_UNIT = re.compile(
    r"[kKmuμ]?[VA]|[km]?v|[км]?[ВА]|FS|(?i:[km]?(volts?|amps?|amperes?)|p\.?u\.?|counts?|lsb)"
)
_OTHER_UNIT = re.compile(
    r"[kKM]?(W|VA)|(?i:°[cf]?|deg\w*|rad(/s)?|hz(/s)?|гц|rpm|%|[km]?(var|wh|ohms?|ω|[va] ?rms))"
)
_SPELLED_OUT = {"volt": "V", "volts": "V", "ampere": "A", "amp": "A", "amps": "A", "value": ""}
_SPELLED_OUT |= {"amperes": "A", "none": "", "-": ""}
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]*?)\s*[)\]]\s*$")


def words_of(name: str) -> str:
    """A name in lower case, with single spaces for punctuation and at camel humps."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def bracketed_unit(text: str) -> str:
    """`V` from `Ua (V)` or `[V]`."""
    found = _BRACKETED.search(unicodedata.normalize("NFKC", text))
    return found[1] if found else ""


def unit_in_name(name: str) -> str:
    """`V` from `Ua (V)` or `C1 in V`, but nothing from a simulator's `V(out)`."""
    if found := re.fullmatch(r".+ in (\S+)", name):
        return found[1] if is_unit(found[1]) else ""
    unit = bracketed_unit(name)
    return "" if name.upper().startswith(("V(", "I(")) and not is_unit(unit) else unit


def plain_unit(text: str) -> str:
    """A cell of a row of units, as a symbol."""
    unit = bracketed_unit(text) or text.strip()
    return _SPELLED_OUT.get(unit.lower(), unit)


def is_unit(text: str) -> bool:
    """Whether a cell of a header is a unit rather than a name."""
    word = unicodedata.normalize("NFKC", text).strip()
    known = word.lower() in (*_TIME_UNITS, *_SPELLED_OUT, "sequence") and word not in ("Us", "S")
    return known or any(p.fullmatch(word) for p in (_BRACKETED, _WAVEFORM_UNIT, _OTHER_UNIT))


def seconds_in(label: str) -> float | None:
    """The unit of time in a label such as `ms`, `t_us`, `timems` or `Time (µs) since start`."""
    words = re.sub(r"^(?:t|time)(?=[mun]s$)", "", words_of(label)).split()
    known = [word for word in words[:-1] if len(word) > 1] + words[-1:]
    return next((_TIME_UNITS[word] for word in known[::-1] if word in _TIME_UNITS), None)


def names_time(name: str, unit: str = "") -> bool:
    words = words_of(name)
    return bool(_TIME_NAME.search(words) or words in _TIME_UNITS or words_of(unit) in _TIME_UNITS)


def names_counter(name: str, unit: str = "") -> bool:
    return bool(_COUNTER_NAME.match(words_of(name))) or words_of(unit) == "sequence"


def rate_from_setting(name: str, value: float, unit: str = "") -> float | None:
    """The sample rate that a setting such as `fs` or `Sample Interval (ms)` gives, if it does."""
    unit = unit.strip() or bracketed_unit(name)
    words = words_of(_BRACKETED.sub("", name))
    stem, _, last = words.rpartition(" ")
    if stem and (last in _TIME_UNITS or last in ("hz", "khz")) and not _RATE_NAME.fullmatch(words):
        words, unit = stem, unit or last
    if not 1e-13 < value < 1e13:
        return None
    if _RATE_NAME.fullmatch(words):
        if per := re.search(r"/ ?(\w+)$", unit):
            value /= seconds_in(per[1]) or 1
        prefix = re.match(r"([kKMG])(Hz|hz|Sa?/s|Sa|S$|[Ss][Pp][Ss]|samples)", unit)
        return value * {"k": 1e3, "m": 1e6, "g": 1e9}[prefix[1].lower()] if prefix else value
    if _STEP_NAME.fullmatch(words):
        return float(f"{1 / (value * (seconds_in(unit) or 1)):.14g}")
    return None


def non_waveforms(names: list[str], units: list[str]) -> frozenset[str]:
    """Angles, powers, speeds and the like, and magnitudes that come with an angle."""
    with_angle = {name[:-6] for name in names if name.lower().endswith((" angle", "_angle"))}
    return frozenset(
        name
        for name, unit in zip(names, units, strict=True)
        if _OTHER_UNIT.fullmatch(unit) or name in with_angle
    )

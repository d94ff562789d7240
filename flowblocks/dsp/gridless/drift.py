"""Moves each frequency by its own phasor's phase derivative until the model has settled."""

from flowblocks.dsp.gridless.fitting import gather
from flowblocks.dsp.gridless.lean import inner_kernel
from flowblocks.dsp.gridless.model import (
    DECAY,
    FIRST_HARMONIC,
    FIRST_TONE,
    FUNDAMENTAL,
    PASSBAND,
    SLOTS,
    SLOWEST_TONE,
    SPARE_ATOMS,
    Model,
    Workspace,
)
from flowblocks.dsp.gridless.offers import losses

LONGEST_MOVE = 1.0
OFF_CARRIER = 0.1
SLOWEST_DECAY, FASTEST_DECAY = 0.2, 30.0
_STAKE_SHARE = 0.2


@inner_kernel
def phase_slope(model: Model, work: Workspace, slot: int) -> tuple[float, int, float]:
    """A component's mean phase derivative, its number of terms, and its top term's power.

    Sets its own power too.
    """
    turning = turned = power = top = 0.0
    length, mass = 0, model.freedom
    for segment in range(model.steps + 1):
        length = gather(model, work, slot, segment)
        value = slope = 0j
        for k in range(length - 1, -1, -1):
            slope = slope * model.middle[segment] + value
            value = value * model.middle[segment] + work.series[k]
        share = model.mass[segment]
        energy = share * (value.real * value.real + value.imag * value.imag)
        if share > 0.1 * mass:  # In a sliver the terms can be anything.
            power += energy / 2
            if length:
                last = work.series[length - 1]
                top += share * (last.real * last.real + last.imag * last.imag) / 2
            if length > 1:
                turning += share * (slope.imag * value.real - slope.real * value.imag)
                turned += energy
    model.power[slot] = power
    shift = max(-LONGEST_MOVE, min(turning / turned, LONGEST_MOVE)) if turned else 0.0
    return shift, length, top


@inner_kernel
def steady_shift(model: Model, work: Workspace, slot: int) -> tuple[float, float]:
    """A Gauss-Newton step for a steady tone with two terms, and the energy that is at stake.

    Beside other components a tone's slope trades against theirs, and its phase slope misleads.
    """
    factor, parts = work.small[SPARE_ATOMS:], work.small[2 * SPARE_ATOMS]
    row = model.row[slot, 0]
    losses(model, work, row + 3, 4, parts)
    # The coefficients that the tone would have with no slope, and the slope that a shift adds.
    sine = work.coefficients[row + 1] - factor[2, 0] * parts[0] - factor[2, 1] * parts[1]
    cosine = work.coefficients[row] - factor[3, 0] * parts[0] - factor[3, 1] * parts[1]
    first = -cosine * factor[0, 0]
    second = (sine - factor[1, 0] * first) * factor[1, 1]
    along, size = first * parts[0] + second * parts[1], first * first + second * second
    if not size > 0.0:
        return 0.0, 0.0
    return max(-LONGEST_MOVE, min(along / size, LONGEST_MOVE)), along * along / size


@inner_kernel
def decay_drift(model: Model, work: Workspace) -> float:
    """Set the shift of the rate of decay; return the energy that making it should explain."""
    rate, strongest = model.omega[DECAY], 0.0
    model.shift[DECAY] = 0.0
    for column in range(model.steps + 1):
        row = model.row[DECAY, column]
        if model.terms[DECAY, column] and abs(work.coefficients[row]) > strongest:
            strongest = abs(work.coefficients[row])
            wanted = rate - work.coefficients[row + 1] / work.coefficients[row]
            wanted = max(rate / 2, SLOWEST_DECAY, min(wanted, 2 * rate, FASTEST_DECAY))
            model.shift[DECAY] = wanted - rate
    bend = strongest * (model.shift[DECAY] / (1.5 + rate)) ** 2
    return float(0.05 * model.freedom * bend * bend)


@inner_kernel
def _nears_harmonic(model: Model, omega: float, wanted: float) -> bool:
    """A tone with higher terms fits as well on top of a harmonic, where the two cancel."""
    slot = FIRST_HARMONIC - 2 + int(wanted / model.omega[FUNDAMENTAL] + 0.5)
    if not FIRST_HARMONIC <= slot < SLOTS or not model.terms[slot, 0]:
        return False
    return bool(abs(wanted - model.omega[slot]) < min(abs(omega - model.omega[slot]), PASSBAND))


@inner_kernel
def measure_drift(model: Model, work: Workspace, far: float, exact: bool) -> float:
    """Set every shift; return roughly the energy that making them all should explain.

    What harmonics above the second miss hardly reaches the fundamental, and counts `far` times.
    If `exact`, the tones below the third harmonic are moved as steady tones.
    """
    missed, carrier = decay_drift(model, work), 0.0
    for slot in range(SLOTS):
        if FUNDAMENTAL < slot < FIRST_TONE:
            continue
        shift, terms, top, model.power[slot] = 0.0, 0, 0.0, 0.0
        if model.steps or model.terms[slot, 0]:
            shift, terms, top = phase_slope(model, work, slot)
        omega = model.omega[slot]
        if slot == FUNDAMENTAL:
            carrier = max(omega + shift, SLOWEST_TONE)
            shift = carrier - omega
            if model.steps or abs(shift) > OFF_CARRIER:  # A step's own terms may be fewer.
                terms, top = 1, model.power[slot]
        elif slot >= FIRST_HARMONIC and terms <= 1:
            shift = (slot - FIRST_HARMONIC + 2) * carrier - omega
        elif terms:
            steady = terms == 2 == model.terms[slot, 0] and omega < 2.7 * carrier
            if exact and steady and not model.frozen:
                shift, stake = steady_shift(model, work, slot)
                missed += _STAKE_SHARE * stake
            wanted = max(SLOWEST_TONE, min(omega + shift, model.nyquist - SLOWEST_TONE))
            if abs(wanted - carrier) < PASSBAND:
                above = omega > carrier or carrier < PASSBAND + SLOWEST_TONE
                wanted = carrier + (PASSBAND if above else -PASSBAND)
            loose = terms > 2 and slot < FIRST_HARMONIC
            shift = 0.0 if loose and _nears_harmonic(model, omega, wanted) else wanted - omega
        model.shift[slot] = shift = 0.0 if model.frozen else shift
        # The next term would be about the top one times the shift; lower ones take up most of it.
        unexplained = 0.8 * top * shift * shift / (1 << 2 * terms)
        missed += unexplained * (1.0 if slot <= FIRST_HARMONIC else far)
    return missed


@inner_kernel
def move(model: Model, tied: float, free: float) -> None:
    """Make a share of every shift: one for the fundamental and its comb, one for the rest."""
    for slot in range(SLOTS):
        on_comb = slot == FUNDAMENTAL or (slot >= FIRST_HARMONIC and model.terms[slot, 0] <= 1)
        model.omega[slot] += (tied if on_comb else free) * model.shift[slot]

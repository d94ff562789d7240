"""Keeps a channel's model fitting its windows: the decisions that lie between the kernels."""

import math
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from flowblocks.dsp.compiled import boxed
from flowblocks.dsp.gridless.fitting import HIGHEST_FLOOR, STEPS, WindowFit, refine
from flowblocks.dsp.gridless.model import (
    JUMP,
    MAIN_LOBE,
    MOST_TERMS,
    OFFSET,
    PASSBAND,
    STEADY_GAIN,
    STEADY_TERMS,
    TONE,
    Model,
    Part,
    Shape,
    Window,
)
from flowblocks.dsp.gridless.noise import Noise
from flowblocks.dsp.gridless.search import ALL, CLEAR, JUMPS, grow, prune, strongest_carrier
from flowblocks.dsp.gridless.steady import SILENT, Track

MOVES, JUMP_MOVES, PRUNINGS = 24, 6, 6
"""The most in a search, in the attempt to explain an alarm by jumps, and among those."""
FEW_MOVES = FEW_STEPS = 2
"""The most for a model that should need little change."""
LEAST_FALL, LARGEST_RISE = 8.0, 150.0
"""Of J without its penalties, for growth and for pruning to stand."""
TERM_COST = 20.0
"""The mean penalty of a term, for comparing whole models."""
FIRST_REVIEW, LONGEST_REVIEW = 4, 512
"""Reports between searches for what is too weak to raise the residual: at most ten seconds."""
HASTE, LEISURE = 2, 4
"""The factors by which that wait grows, after a search with and without a change."""
RESTED_REVIEW = 32
"""Once it is this long, earlier unsteady tones are forgotten."""

MILD = 1.5
"""Times its usual limit: a residual that is no upset, if a search cannot lower it."""
FAR = 10.0
"""The same for one that jumps must halve with each move."""
MILD_BURST = 30.0
"""The same for the envelope's unread terms, over their usual density. A real current reaches it."""
SLIGHT, LOUD = 0.01, 0.03
"""Of the RMS: uncertainties from such a burst that a first window may always have, and never."""
FAINT = 0.002
"""The same for one that may always be ignored."""
UNFELT = 2.5e-5
"""The same for one that no test of the standard could show."""
ABSENT = 0.05
"""Of the RMS: an amplitude that is no fundamental, if none has been seen before."""
NEW_TERMS = 2
"""More of the envelope's terms than before, after an alarm or beside a jump, are a transient."""
YOUNG = 8
"""Windows in which lasting modulation has yet to be learnt."""
UNSTEADY = 0.33
"""Np per half window: a tone that swells or fades."""
LARGE_STEP = 0.25
"""Of the fundamental."""
PILE = 2
"""More such tones, or more jumps that are not clean, fit a transient."""
NEAR = 3 * PASSBAND
"""rad from the carrier, within which no such tone is trusted."""
NEAR_ORDERS = 6
"""Up to this harmonic, one is."""
SLIVER, SHOWS_BEND = 4, 6
"""Guards: the shortest stretch between jumps that can be measured, and whose slope can."""
MOST_BEND = 0.6
"""Of a jump's first term: the most that modulation can put in its others."""


Saved = NDArray[np.uint8]
"""A copy of a model."""


def model_of(saved: Saved) -> Model:
    return cast(Model, saved.view(Model.dtype())[0])


class Tracker:
    """Each method works on the window that `follow` has loaded, and leaves the model fitted.

    A window's model is trusted only for a steady signal with clean steps. Given the chance, its
    parts would mimic any transient, and take a share of the fundamental as they did so.
    """

    def __init__(self, shape: Shape, nominal: float, band: tuple[float, float]) -> None:
        self._bytes = np.zeros(Model.dtype().itemsize, np.uint8)  # These are quicker to copy.
        self.model, self.fit = model_of(self._bytes), WindowFit.new()
        self._parts, self._envelope = self.model["parts"], self.model["envelope"]
        self._part_bytes = self._parts.view(np.uint8).reshape(len(self._parts), -1)
        self._orders, self._terms, self._poles = (
            self._parts[n] for n in ("order", "terms", "pole")
        )
        self.window = Window.new(shape)
        self._hertz, self._guard = shape.hertz, shape.guard
        self._length = shape.length
        self._range = shape.lowest, shape.highest
        self._nominal = nominal / self._hertz
        self._band = band[0] / self._hertz, band[1] / self._hertz
        self._envelope["end"] = shape.length
        self._excess = self._cost = math.inf
        self._lasted = False  # whether any upset has
        self.restless = 0
        """Tones that have lately swollen, as no transient does."""
        self._forget(Track.new())

    def _forget(self, track: Track) -> None:
        self.noise = Noise.new()
        self.track = track
        self._fitting = boxed(self.model), boxed(self.fit), boxed(self.noise), self.window
        self.state = *self._fitting[:3], boxed(track), self.window
        self._review = track["until_review"] = FIRST_REVIEW

    @property
    def parts(self) -> Any:
        return self._parts[: self.model["count"]]

    @property
    def jumps(self) -> list[Part]:
        """In order of time."""
        orders = self._orders[: self.model["count"]].tolist()
        jumps = [self._parts[index] for index, order in enumerate(orders) if order == JUMP]
        return sorted(jumps, key=lambda jump: int(jump["edge"]))

    @property
    def frequency(self) -> float:
        """The carrier's, in Hz."""
        return float(self._envelope["pole"].imag) * self._hertz

    def is_in_range(self, hertz: float) -> bool:
        return self._range[0] < hertz / self._hertz < self._range[1]

    def saved(self) -> Saved:
        return self._bytes.copy()

    def start(self, after_gap: bool) -> bool:
        """With nothing known of the noise; true if the model can be trusted."""
        self._forget(Track.new() if after_gap else self.track)
        trusted = self._search_afresh()
        if self.model["jumps"] and self.fit["burst"]:  # They may be only the worst of a flutter.
            before = self.saved()
            self._drop_jumps()
            self._refine()
            if not self._is_slight(self.fit["burst"], SLIGHT):
                self._restore(before)
        trusted = trusted or (self._is_slight(self.fit["burst"], SLIGHT) and self._is_plausible())
        # A large step may ring, and with no earlier window nothing tells that from the signal.
        largest = max((abs(jump["amplitude"][0]) for jump in self.jumps), default=0.0)
        large = largest > LARGE_STEP * abs(self._envelope["amplitude"][0])
        return trusted and not (large and (self.fit["terms"] > STEADY_TERMS or self._tones()))

    def review(self) -> bool:
        """Search although the model fits, and put the next review further off."""
        before = self.saved()
        self._refine()
        changed = self._search(ALL)
        self.restless *= self._review < RESTED_REVIEW
        if changed and not self._is_plausible():
            self._restore(before)
        self._review = min((HASTE if changed else LEISURE) * self._review, LONGEST_REVIEW)
        self.track["until_review"] = self._review
        return True

    def mend(self, before: Saved, slid: int, alarmed: bool) -> bool:
        """Follow the poles, and jumps that have slid by so many samples. Then try to explain an
        alarm by a new jump. True if the model can be trusted."""
        if slid:
            parts = self.parts
            parts["edge"] -= slid
            self._keep((parts["order"] != JUMP) | (parts["edge"] + self._guard > 0))
        self._refine(0 if alarmed else FEW_STEPS if slid else STEPS)
        if not (slid or alarmed) and self._fits():
            return self._is_plausible()
        self._search(JUMPS, JUMP_MOVES)
        if not self._fits() and not (self.model["jumps"] and self._excess > FAR):
            self._refine()
        if not self._fits() and self._excess < MILD and not self.model["jumps"]:
            self._search(ALL)
        usual = self.noise["terms"]
        if slid or self.noise["windows"] < YOUNG:
            usual = max(usual, model_of(before)["envelope"]["terms"])
        bent = (alarmed or self.model["jumps"]) and self.fit["terms"] > usual + NEW_TERMS
        return not bent and self._is_trusted()

    def fall_back(self, before: Saved | None) -> None:
        """To a model without its jumps, or if there is none, to a bare one."""
        if before is None:
            self._make_bare(self._strongest_carrier())
        else:
            self._bytes[:] = before
            self._drop_jumps()
        self._refine(0)

    def propose(self, lasting: bool) -> bool:
        """Search during an upset. True if a new model stands.

        If the upset is `lasting`, what that model leaves is taken for the new noise.
        """
        self._lasted |= lasting
        before, unknown = self.saved(), not self.noise["windows"]
        carrier = self._strongest_carrier()
        if afresh := lasting or unknown or abs(carrier - self._envelope["pole"].imag) > MAIN_LOBE:
            self._make_bare(carrier)
        self._refine()
        self._search(ALL, MOVES if afresh else FEW_MOVES)
        if self.model["jumps"]:
            self._drop_jumps()
            self._refine()
        plausible, fits = self._is_plausible(), self._fits()
        if not (plausible and (lasting or fits or (unknown and self.is_calm()))):
            self._restore(before)
            return False
        self.noise["windows"] *= fits
        return True

    def confirm(self) -> bool:
        """Whether the model can be trusted again, during an upset."""
        self._review = self.track["until_review"] = FIRST_REVIEW
        self._refine()
        return self._is_trusted()

    def mimics_ring(self, earlier: Model) -> bool:
        """Whether the model has a tone and new modulation, which together can fit a ring."""
        terms = max(earlier["envelope"]["terms"], STEADY_TERMS)
        return bool(self.fit["terms"] > terms + 1 and self._tones())

    def forget_tones(self, white: float) -> bool:
        """Beside a silent band, noise is fitted with tone after tone. Leave a bare model, from
        which its density can be learnt as a floor; or return false if that is too dense, or
        too near the `white` noise for any band to be silent."""
        before, self.restless = self.saved(), 0
        self._make_bare(self._strongest_carrier())
        self._refine()
        density = self.fit["energy"][self.fit["terms"] :].mean() / 2  # Modulation is not noise.
        if density < SILENT * white or not self._is_slight(density, LOUD):
            self._restore(before)
            return False
        for name, value in ("windows", 0), ("beside", 0), ("terms", 0), ("banded", True):
            self.noise[name] = value
        self._refine(0)
        return True

    def search_beside_band(self) -> None:
        """Once that density has been learnt."""
        self._refine()
        self._search(ALL)
        self.noise["windows"] = 0

    def _refine(self, steps: int = STEPS) -> None:
        self._excess, self._cost = refine(*self._fitting, steps)

    def _restore(self, saved: Saved) -> None:
        self._bytes[:], self.fit["factored"] = saved, False
        self._refine(0)

    def _keep(self, kept: Any) -> None:
        parts = self._part_bytes[: len(kept)][kept]
        self._part_bytes[: len(parts)] = parts
        self.model["count"], self.fit["factored"] = len(parts), False

    def _strongest_carrier(self) -> float:
        known = self.track["frequency"] / self._hertz or self._nominal
        return strongest_carrier(self.window, *self._band, known)

    def _make_bare(self, carrier: float) -> None:
        """The second harmonic is always fitted: one too weak to find would shift every report's
        frequency alike."""
        model, envelope, parts = self.model, self._envelope, self._parts
        envelope["pole"], envelope["terms"] = 1j * carrier, STEADY_TERMS
        parts["order"][:2], parts["terms"][:2] = (OFFSET, 2), 1
        model["count"], model["comb"], self.fit["factored"] = 2, carrier, False

    def _search_afresh(self) -> bool:
        """From a bare model, and if the result is in doubt, again with a clear scope."""
        carrier, best, least = self._strongest_carrier(), None, math.inf
        for scope in ALL, CLEAR:
            self._make_bare(carrier)
            self._refine()
            self._search(scope)
            if self._is_plausible() and self.is_calm():
                return True
            if self._is_hopeless():
                return False
            if (cost := self._cost + TERM_COST * self.parts["terms"].sum()) < least:
                best, least = self.saved(), cost
        if best is not None and least < cost:
            self._restore(best)
        return False

    def _search(self, scope: int, most: int = MOVES) -> bool:
        """True if the model has changed."""
        changed = self._descend(scope, most)
        if scope == JUMPS or not (tones := self._tones()):
            return changed
        # These may be standing in for modulation, and no single move would make the exchange.
        if self.model["decays"]:
            changed |= self._try_without([pole for pole in tones if not pole.imag], 2 * TERM_COST)
        reach = 2 * PASSBAND if self.fit["terms"] == MOST_TERMS - 1 else PASSBAND + MAIN_LOBE
        crowded = [pole for pole in tones if abs(pole - self._envelope["pole"]) < reach]
        if crowded and self.fit["terms"] > STEADY_TERMS + 1:
            changed |= self._try_without(crowded, self._length * math.log(MILD) + LARGEST_RISE)
        return changed

    def _try_without(self, poles: list[complex], rise: float) -> bool:
        """Drop these tones, unless that raises J by more than so much."""
        before, cost = self.saved(), self._cost
        self._drop_tones(poles)
        self._refine()
        if self._cost < cost + rise and self.is_calm():
            return True
        self._restore(before)
        return False

    def _drop_jumps(self) -> None:
        self._keep(self.parts["order"] != JUMP)

    def _drop_tones(self, poles: list[complex]) -> None:
        self._keep(np.array([pole not in poles for pole in self.parts["pole"].tolist()]))

    def _descend(self, scope: int, most: int) -> bool:
        """Make the most promising move while that lowers J; true if there was any."""
        prunings = 0
        for moves in range(most):
            before, cost, excess = self.saved(), self._cost, self._excess
            if grow(*self._fitting, scope):
                self._refine()
                if (
                    most < MOVES
                    and moves >= (scope == JUMPS)
                    and self._excess > max(FAR, excess / 2)
                ):
                    return True  # It is no small change or clean step.
                if self._cost < cost - LEAST_FALL:
                    if moves >= FEW_MOVES and self._is_hopeless():
                        return True
                    continue
                self._restore(before)
            if prunings == PRUNINGS or not prune(*self._fitting):
                return moves > 0
            prunings += 1
            self._refine()
            if self._cost > cost + LARGEST_RISE and self.fit["terms"] <= STEADY_TERMS + 1:
                self._restore(before)
                return moves > 0
        return True

    def _is_hopeless(self) -> bool:
        """Whether the search is piling up jumps or tones on a transient."""
        unsteady = sum(abs(pole.real) > UNSTEADY for pole in self._tones())
        return unsteady > PILE or (self.model["jumps"] > PILE and not self._jumps_are_clean())

    def _fits(self) -> bool:
        """Whether the residual is as usual, also beside the fundamental."""
        return self._excess <= 1 and not self.fit["burst"]

    def is_far_louder(self, variance: float) -> bool:
        """Than the usual noise, so that no model could leave only that."""
        return bool(self.noise["windows"] and variance > FAR * self.noise["white"] + self._trifle)

    @property
    def _trifle(self) -> float:
        """A variance that could not harm a report."""
        return HIGHEST_FLOOR**2 * float(self.fit["power"])

    def is_calm(self) -> bool:
        """The same, before anything is usual."""
        burst = self.fit["burst"]
        return bool(burst < MILD_BURST * self.fit["variance"]) and self._is_slight(burst, LOUD)

    def _is_slight(self, density: float, share: float) -> bool:
        """Whether noise of this density leaves a report within a share of the window's RMS."""
        return bool(STEADY_GAIN * density < share**2 * self.fit["power"] * self._length)

    def _is_trusted(self) -> bool:
        fit, trifle = self.fit, self._trifle
        if not ((self._excess < MILD or fit["variance"] < trifle) and self._is_plausible()):
            return False
        if fit["terms"] > STEADY_TERMS + 1 and self._is_slight(fit["burst"], FAINT):
            return True  # It is the last of fast modulation.
        return bool(fit["burst"] < MILD_BURST * self.noise["beside"] + max(fit["floor"], trifle))

    def _tones(self) -> list[complex]:
        count = self.model["count"]
        pairs = zip(self._orders[:count].tolist(), self._poles[:count].tolist(), strict=True)
        return [pole for order, pole in pairs if order == TONE]

    def _is_plausible(self) -> bool:
        """Whether the model is that of a steady signal with clean steps, once it is rid of any
        unsteady tones that explain little."""
        if self._cost == math.inf or (self.model["jumps"] and not self._jumps_are_clean()):
            return False
        if not self.model["changing"] and self.fit["terms"] == STEADY_TERMS:
            return True
        if not self.track["frequency"] and self._is_absent():  # There is nothing to harm.
            return True
        carrier, (low, high), tones = self._envelope["pole"], self._band, self._tones()
        if not low < carrier.imag < high:  # A transient may have taken the fundamental's place.
            if self._lasted and not low < self.track["frequency"] / self._hertz < high:
                return True
            usurped = any(not pole.imag or low < pole.imag < high for pole in tones)
            if usurped or self.fit["terms"] > STEADY_TERMS:
                return False
        if self._bent_harmonics() + (self.model["jumps"] > 1) > 1:
            return False
        unsteady = [pole for pole in tones if pole.imag and abs(pole.real) > UNSTEADY]
        unsteady = [pole for pole in unsteady if pole.imag < NEAR_ORDERS * carrier.imag]
        if len(unsteady) > 1 or any(abs(pole - carrier) < NEAR for pole in unsteady):
            before, variance = self.saved(), self.fit["variance"]
            self._drop_tones(unsteady)
            self._refine(0)
            trifling = self._is_slight(max(self.fit["variance"], self.fit["burst"]), UNFELT)
            if not (trifling or (self.fit["variance"] < MILD * variance and self.is_calm())):
                self.restless += len(unsteady) > PILE or any(pole.real > 0 for pole in unsteady)
                self._restore(before)
                return False
        skirts = self.fit["skirts"]
        usual = skirts < MILD_BURST * self.noise["beside"] or self._is_slight(skirts, FAINT)
        slow = sum(
            pole.imag < PASSBAND for pole in tones
        )  # With a decay, they mimic any transient.
        return usual and not (self.model["decays"] and slow > 1)

    def _bent_harmonics(self) -> int:
        """Those that change far more than they last. One may be a tone beside it; more are not."""
        count, bent = self.model["count"], 0
        for index, terms in enumerate(self._terms[:count].tolist()):
            if terms > 2 and self._orders[index] > JUMP:
                first, *others = map(abs, self._parts[index]["amplitude"][:terms].tolist())
                bent += sum(others) > max(2 * first, SLIGHT * math.sqrt(self.fit["power"]))
        return bent

    def _is_absent(self) -> bool:
        """Whether the fundamental is a small part of the window."""
        return bool(abs(self._envelope["amplitude"][0]) ** 2 < ABSENT**2 * self.fit["power"])

    def _jumps_are_clean(self) -> bool:
        sliver, jumps = SLIVER * self._guard, self.jumps
        for jump in jumps:
            sizes = [abs(term) for term in jump["amplitude"][: jump["terms"]].tolist()]
            if (
                jump["end"] - jump["first"] > SHOWS_BEND * self._guard
                and sum(sizes[1:]) > MOST_BEND * sizes[0]
            ):
                return False
        return all(two["edge"] - one["edge"] >= sliver for one, two in pairwise(jumps))

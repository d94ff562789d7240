"""Changes to a model's table. None of them looks at samples."""

import numpy as np

from flowblocks.dsp.gridless.model import (
    COLUMNS,
    DECAY,
    FIRST_HARMONIC,
    FIRST_TONE,
    FUNDAMENTAL,
    MOST_TONE_TERMS,
    OFFSET,
    SLOTS,
    STEADY_TERMS,
    Model,
)

FIRST_DECAY = 1.5
NEAR_COMB = 1.5
_SAME_TONE = 0.8

ORDERS = np.maximum(np.arange(SLOTS) - FIRST_HARMONIC + 2, 0) * (np.arange(SLOTS) >= FIRST_HARMONIC)


def reset(model: Model, omega: float) -> None:
    """Leave a steady fundamental and an offset."""
    model["terms"] = model["steps"] = 0
    model["terms"][FUNDAMENTAL, 0], model["terms"][OFFSET, 0] = STEADY_TERMS, 1
    model["omega"] = ORDERS * omega
    model["omega"][FUNDAMENTAL], model["omega"][DECAY] = omega, FIRST_DECAY


def add_tone(model: Model, omega: float) -> int | None:
    """Give a free tone a slot, with no terms yet; None if all are taken."""
    taken = model["terms"][FIRST_TONE:FIRST_HARMONIC].any(axis=1)
    slot = int(taken.argmin())
    if taken[slot]:
        return None
    model["omega"][FIRST_TONE + slot] = omega
    return FIRST_TONE + slot


def cut(model: Model, slot: int, column: int, count: int) -> None:
    """Take away an entry's highest terms. A harmonic left with one goes back to the comb."""
    terms, omega = model["terms"], model["omega"]
    terms[slot, column] -= count
    if slot >= FIRST_HARMONIC and terms[slot].max() <= 1:
        omega[slot] = ORDERS[slot] * omega[FUNDAMENTAL]
    if not terms[DECAY].any():
        omega[DECAY] = FIRST_DECAY


def rehome(model: Model) -> None:
    """Move tones that lie on the comb into its slots, and harmonics that have left it out."""
    terms, omega = model["terms"], model["omega"]
    carrier = float(omega[FUNDAMENTAL])
    for slot in (terms[FIRST_TONE:].max(axis=1) > 1).nonzero()[0].tolist():
        slot += FIRST_TONE
        own = float(omega[slot])
        order = round(own / carrier)
        home: int | None = FIRST_HARMONIC + order - 2
        if not (2 <= order <= ORDERS[-1] and abs(own - order * carrier) < NEAR_COMB):
            home = add_tone(model, own) if slot >= FIRST_HARMONIC else None
        if home is not None and not terms[home].any():
            terms[home], omega[home] = terms[slot], own
            terms[slot], omega[slot] = 0, ORDERS[slot] * carrier


def merge_twins(model: Model) -> bool:
    """Make a free tone that has run into another component that one's higher terms."""
    terms, omega = model["terms"], model["omega"]
    slots = (FIRST_TONE + terms[FIRST_TONE:].any(axis=1).nonzero()[0]).tolist()
    for index, tone in enumerate(slot for slot in slots if slot < FIRST_HARMONIC):
        for other in slots[index + 1 :]:
            if abs(omega[tone] - omega[other]) < _SAME_TONE:
                terms[other] = np.minimum(terms[other] + terms[tone], MOST_TONE_TERMS)
                terms[tone] = 0
                return True
    return False


def add_step(model: Model, start: int, blur: int) -> int:
    """Insert a column that holds one term of the fundamental, and return it."""
    steps = int(model["steps"])
    column = 1 + int(np.count_nonzero(model["start"][1 : steps + 1] < start))
    for table in model["terms"].T, model["start"], model["blur"]:
        table[column + 1 :] = table[column : COLUMNS - 1].copy()
        table[column] = 0
    model["start"][column], model["blur"][column] = start, blur
    model["terms"][FUNDAMENTAL, column], model["steps"] = 1, steps + 1
    return column


def remove_step(model: Model, column: int) -> None:
    """Delete a column."""
    for table in model["terms"].T, model["start"], model["blur"]:
        table[column:-1] = table[column + 1 :].copy()
        table[-1] = 0
    model["steps"] -= 1


def isolate(model: Model, segment: int) -> None:
    """Widen the steps on either side of a stretch until they leave out all the rest."""
    start, blur = model["start"], model["blur"]
    if segment:
        end = max(start[segment] + blur[segment], 0)
        blur[1 : segment + 1] = (end + 1) // 2
        start[1 : segment + 1] = end - blur[segment]
    if segment < model["steps"]:
        first = start[segment + 1] - blur[segment + 1]
        blur[segment + 1 :] = (model["length"] - first + 1) // 2
        start[segment + 1 :] = first + blur[segment + 1]


def advance(model: Model, hop: int) -> None:
    """Slide the steps back by so many samples. What a step added stays when it has gone by."""
    terms, start, blur = model["terms"], model["start"], model["blur"]
    for column in range(int(model["steps"]), 0, -1):
        start[column] -= hop
        if start[column] <= blur[column]:
            np.maximum(terms[:, 0], terms[:, column], out=terms[:, 0])
            terms[:, column] = 0
        if start[column] <= -blur[column]:
            remove_step(model, column)

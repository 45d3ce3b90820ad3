"""Finds calibration pulses: abrupt steps that all leads take together and then hold."""

from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import Mask, Signals, kernel, samples
from fqrs_worker.analysis.signal.stretches import runs

# The pulse is 1 mV, or half that at half gain.
MIN_PULSE_UV: Final = 350.0
USUAL_PULSE_MS: Final = 220.0
MAX_PULSE_MS: Final = 600.0


def find_calibration_pulses(leads: Signals, rate_hz: float) -> Mask:
    """`leads` are the independent ones: a cart may derive the others from the pulse."""
    rise, hold = max(2, samples(10, rate_hz)), samples(50, rate_hz)
    pulses = np.zeros(leads.shape[1], dtype=np.bool_)
    longest, usual = samples(MAX_PULSE_MS, rate_hz), samples(USUAL_PULSE_MS, rate_hz)
    edges = [int(start) for start, _ in runs(_common_steps(leads, rise, hold))]
    while edges:
        first = edges.pop(0)
        upward = (leads[:, first + rise] > leads[:, first]).mean() > 0.5
        if upward and edges and edges[0] - first < longest:
            last = edges.pop(0)
        else:  # The other edge is hidden in a QRS, or beyond the strip.
            first, last = (first, first + usual) if upward else (first - usual, first)
        pulses[max(0, first - rise) : last + 3 * rise] = True
    return pulses


@kernel
def _common_steps(leads: Signals, rise: int, hold: int) -> Mask:
    count = leads.shape[1]
    found = np.zeros(count, dtype=np.bool_)
    for step in range(count - rise):
        # All leads but one must step, so one of the first two does.
        first, second = leads[0, step + rise] - leads[0, step], leads[1, step + rise] - leads[1, step]
        if max(abs(first), abs(second)) < MIN_PULSE_UV:
            continue
        sign = 1.0 if first > 0 else -1.0
        if not (0 <= step + sign * (hold + rise) < count and 0 <= step - sign * (hold + rise) < count):
            continue
        stepping = holding = 0
        for lead in range(len(leads)):
            if lead - stepping > 1:
                break
            before, after = leads[lead, step], leads[lead, step + rise]
            jump = sign * (after - before)
            if not jump >= MIN_PULSE_UV:  # Also true in a gap.
                continue
            stepping += 1
            # The upper side of the step is the pulse's flat top.
            top, away, level = (step + rise, 1, after) if sign > 0 else (step, -1, before)
            wobble = 0.0
            for offset in range(hold):
                wobble = max(wobble, abs(leads[lead, top + away * offset] - level))
            # A spike or an S wave also ends in a step, but only back up to where it began.
            raised = level - leads[lead, top - away * hold] > 0.5 * jump
            holding += raised and wobble < 0.25 * jump
        found[step] = stepping >= len(leads) - 1 and 2 * holding >= len(leads)
    return found

"""What can be said of a recording before looking at its samples."""

from typing import Final

from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import CHEST_LEADS, LIMB_LEADS
from fqrs_shared.recording import Recording

# Notches reach 100 Hz.
MIN_RATE_HZ: Final = 200.0
# Five seconds, less the few samples that some carts drop.
MIN_DURATION_S: Final = 4.95
MAX_MISSING_INDEPENDENT_LEADS: Final = 2
# One sample at the analysis rate.
MAX_LEAD_SKEW_MS: Final = 2.0


def check_recording(recording: Recording) -> None:
    if recording.sampling_rate_hz < MIN_RATE_HZ:
        raise RejectionError(
            "sampling_rate_too_low",
            f"The sampling rate is {recording.sampling_rate_hz:g} Hz; notches need {MIN_RATE_HZ:g} Hz.",
        )
    limb_count = sum(lead in recording.leads for lead in LIMB_LEADS)
    missing = [lead for lead in CHEST_LEADS if lead not in recording.leads]
    if len(missing) + max(0, 2 - limb_count) > MAX_MISSING_INDEPENDENT_LEADS:
        raise RejectionError(
            "missing_leads",
            f"The recording has only {', '.join(recording.leads)}; a 12-lead ECG has I, II and V1 to V6.",
        )
    if recording.duration_s < MIN_DURATION_S:
        raise RejectionError(
            "recording_too_short", f"The recording lasts {recording.duration_s:.2f} s; 5 s are needed."
        )
    starts = recording.meta.lead_start_ms
    starts_ms = [starts.get(lead, 0.0) for lead in recording.leads]
    if (skew_ms := max(starts_ms) - min(starts_ms)) > MAX_LEAD_SKEW_MS:
        raise RejectionError(
            "leads_not_simultaneous",
            f"The leads start up to {skew_ms:g} ms apart; they must be recorded at the same time.",
        )

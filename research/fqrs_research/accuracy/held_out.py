"""The patients who are kept for the reported figures."""

import hashlib


def is_held_out(patient: str) -> bool:
    """A fixed third of the patients. No threshold, feature or normal range was fitted to them."""
    return int(hashlib.sha256(patient.encode()).hexdigest(), 16) % 3 == 0

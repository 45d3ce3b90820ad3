"""A decoded ECG: the input of the analysis."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, compress
from typing import Any, Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import LIMB_LEADS, LIMB_WEIGHTS, STANDARD_LEADS
from fqrs_shared.metadata import Metadata

Samples = NDArray[np.float32]

MAX_SAMPLING_RATE_HZ: Final = 32_000.0
# Ten minutes, and a little slack for carts that round up.
MAX_DURATION_S: Final = 605.0


@dataclass(frozen=True, eq=False)
class Recording:
    """Any of the standard leads, in µV, all of one length. NaN marks a gap.

    Whether there is enough to score is for the analysis to say, so that the EHR hears of it too.
    """

    leads: Mapping[str, Samples]
    sampling_rate_hz: float
    meta: Metadata = field(default_factory=Metadata)

    def __post_init__(self) -> None:
        rate = float(self.sampling_rate_hz)
        if not (math.isfinite(rate) and 0 < rate <= MAX_SAMPLING_RATE_HZ):
            raise RejectionError(
                "invalid_sampling_rate",
                f"The sampling rate is {rate:g} Hz, not above 0 and at most {MAX_SAMPLING_RATE_HZ:g} Hz.",
            )
        if unknown := [name for name in self.leads if name not in STANDARD_LEADS]:
            raise RejectionError("unknown_lead", f"{unknown[0]!r} is not one of {', '.join(STANDARD_LEADS)}.")
        if not self.leads:
            raise RejectionError("missing_leads", "The input holds none of the 12 standard leads.")
        leads = _as_samples({name: self.leads[name] for name in STANDARD_LEADS if name in self.leads})
        object.__setattr__(self, "leads", leads)
        object.__setattr__(self, "sampling_rate_hz", rate)
        if self.duration_s > MAX_DURATION_S:
            raise RejectionError(
                "recording_too_long", f"The recording lasts {self.duration_s:.0f} s; the limit is 10 minutes."
            )

    @property
    def sample_count(self) -> int:
        return len(next(iter(self.leads.values())))

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.sampling_rate_hz

    @cached_property
    def ecg_id(self) -> str:
        """The id of its result: its own digest, unless it corrects an earlier ECG."""
        return (self.meta.revision and self.meta.amends) or self.digest(self.meta)

    def digest(self, meta: Metadata) -> str:
        """A digest of whose ECG this is and of every sample, so a resend gets the same id.

        The message id counts only where no patient id tells two people apart. Stored results are
        keyed by this digest: its recipe must not change.
        """
        patient = meta.patient
        identity = [
            [patient.id, patient.authority, patient.family_name, patient.given_name, patient.birth_date],
            None if patient.id else meta.message_id,
            meta.order_id,
            meta.acquired_at and meta.acquired_at[: -len("+01:00") if meta.offset_from_message else None],
            self.sampling_rate_hz,
            list(self.leads),
        ]
        digest = hashlib.sha256(json.dumps(identity).encode())
        for samples in self.leads.values():
            digest.update(samples.data)
        return digest.hexdigest()[:32]

    def with_meta(self, **changes: Any) -> "Recording":
        """A copy with the named `Metadata` fields replaced."""
        return replace(self, meta=Metadata.model_validate({**dict(self.meta), **changes}))

    def all_leads(self) -> dict[str, Samples]:
        """The stored leads, and the missing limb leads as derived from any two stored ones."""
        leads = dict(self.leads)
        pair = next(combinations([name for name in LIMB_LEADS if name in leads], 2), None)
        if pair is not None:
            to_einthoven = np.linalg.inv(np.array([LIMB_WEIGHTS[name] for name in pair]))
            for name in LIMB_LEADS:
                if name not in leads:
                    first, second = (np.array(LIMB_WEIGHTS[name]) @ to_einthoven).astype(np.float32)
                    leads[name] = first * leads[pair[0]] + second * leads[pair[1]]
        return {name: leads[name] for name in STANDARD_LEADS if name in leads}


def _as_samples(given: Mapping[str, ArrayLike]) -> dict[str, Samples]:
    """Read-only copies, as the rows of one array."""
    with np.errstate(over="ignore", invalid="ignore"):
        leads = {name: np.ascontiguousarray(values, dtype=np.float32) for name, values in given.items()}
        for name, samples in leads.items():
            if samples.ndim != 1 or not samples.size:
                raise RejectionError(
                    "invalid_samples", f"Lead {name} must be a flat, non-empty list of numbers."
                )
        if len({len(samples) for samples in leads.values()}) > 1:
            lengths = ", ".join(f"{name} {len(samples)}" for name, samples in leads.items())
            raise RejectionError("unequal_lead_lengths", f"The leads differ in length: {lengths} samples.")
        rows = np.array(list(leads.values()))
        rows += 0  # Turns -0.0 into 0.0, which would otherwise change the digest.
    if not np.isfinite(rows).all():
        if infinite := list(compress(leads, np.isinf(rows).any(axis=1))):
            raise RejectionError(
                "invalid_samples", f"Lead {infinite[0]} holds an infinite or overflowing value."
            )
        rows[np.isnan(rows)] = np.nan  # One bit pattern for every gap.
    rows.flags.writeable = False
    return dict(zip(leads, rows, strict=True))

"""Joins stretches of single leads into one recording, or says why they are not one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import Final

import numpy as np

from fqrs_gateway.formats.common.assembly import Assembly
from fqrs_gateway.formats.concern import marked
from fqrs_gateway.formats.hl7v2.arrays import Array
from fqrs_gateway.formats.hl7v2.observations import Order
from fqrs_gateway.hl7.times import moment_of
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Filters, Metadata
from fqrs_shared.recording import Recording

# Monitors stamp each block with their wall clock, which jitters by a few ms.
_JITTER_S: Final = 0.02
# A cart that records its leads in turn is done within this time.
_MAX_LEAD_DELAY_S: Final = 60.0
# A representative beat is at most this long, and the rhythm strip beside it at least that long.
_MAX_BEAT_S: Final = 2.0
_MIN_RHYTHM_S: Final = 5.0


@dataclass(frozen=True, eq=False)
class Track:
    lead: str
    samples_uv: Array
    sampling_rate_hz: float
    order: Order
    started_at: str | None
    # How long after `started_at` the first sample was taken.
    delay_s: float = 0.0
    filters: Filters | None = None
    # As its own segment says.
    is_invalid: bool = False

    @property
    def duration_s(self) -> float:
        return len(self.samples_uv) / self.sampling_rate_hz


@dataclass(frozen=True, eq=False)
class _Run:
    """Tracks of one lead that follow each other without a break."""

    start_s: float
    tracks: list[Track]
    duration_s: float


def several_ecgs(evidence: str) -> RejectionError:
    return RejectionError(
        "multiple_recordings", f"The message holds more than one ECG: {evidence}. Send one message for each."
    )


def assemble(tracks: Sequence[Track]) -> Recording:
    if len({track.order.placer_id for track in tracks} - {None}) > 1:
        raise several_ecgs("its waveforms stand under different orders")
    by_lead: dict[str, list[tuple[float, Track]]] = {}
    for start_s, track in sorted(zip(_starts_s(tracks), tracks, strict=True), key=lambda pair: pair[0]):
        by_lead.setdefault(track.lead, []).append((start_s, track))
    runs = {lead: _only_run(lead, timed) for lead, timed in by_lead.items()}
    first = min(runs.values(), key=lambda run: run.start_s)
    if max(run.start_s for run in runs.values()) - first.start_s > _MAX_LEAD_DELAY_S:
        raise several_ecgs("its leads were recorded at different times")
    filters = next((track.filters for track in tracks if track.filters), Filters())
    assembly = Assembly(Metadata(acquired_at=first.tracks[0].started_at, filters=filters))
    if wholly_invalid := all(track.is_invalid for track in tracks):
        assembly.meta = marked(assembly.meta, "invalid")
    for lead, run in runs.items():
        if not wholly_invalid and all(track.is_invalid for track in run.tracks):
            assembly.leave_out(lead, "invalid")
            continue
        samples_uv = np.concatenate(
            [
                np.full_like(track.samples_uv, np.nan)
                if track.is_invalid and not wholly_invalid
                else track.samples_uv
                for track in run.tracks
            ]
        )
        assembly.add(lead, samples_uv, run.tracks[0].sampling_rate_hz, 1000 * run.start_s)
    return assembly.finish(ragged=True)


def _starts_s(tracks: Sequence[Track]) -> list[float]:
    """Seconds since the earliest stated time, which is also taken for tracks that state none."""
    moments = [moment_of(track.started_at) for track in tracks]
    zone = next((moment.tzinfo for moment in moments if moment and moment.tzinfo), UTC)
    aware = [moment and moment.replace(tzinfo=moment.tzinfo or zone) for moment in moments]
    origin = min(filter(None, aware), default=None)
    return [
        ((moment - origin).total_seconds() if moment and origin else 0.0) + track.delay_s
        for moment, track in zip(aware, tracks, strict=True)
    ]


def _only_run(lead: str, timed: list[tuple[float, Track]]) -> _Run:
    runs: list[_Run] = []
    for start_s, track in timed:
        last = runs[-1] if runs else None
        if last and last.start_s == start_s and _repeats(last.tracks[0], track):
            continue
        if last and _follows(last, start_s, track):
            last.tracks.append(track)
            runs[-1] = _Run(last.start_s, last.tracks, last.duration_s + track.duration_s)
        else:
            runs.append(_Run(start_s, [track], track.duration_s))
    *others, longest = sorted(runs, key=lambda run: run.duration_s)
    if others and (
        len(others) > 1 or others[0].duration_s > _MAX_BEAT_S or longest.duration_s < _MIN_RHYTHM_S
    ):
        raise several_ecgs(f"lead {lead} comes in stretches that do not follow each other")
    return longest


def _follows(run: _Run, start_s: float, track: Track) -> bool:
    same_rate = track.sampling_rate_hz == run.tracks[0].sampling_rate_hz
    return same_rate and math.isclose(start_s, run.start_s + run.duration_s, abs_tol=_JITTER_S)


def _repeats(first: Track, second: Track) -> bool:
    return np.array_equal(first.samples_uv, second.samples_uv, equal_nan=True)

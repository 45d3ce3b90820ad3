"""DICOM waveforms (PS3.3 C.10.9), under any SOP class that carries standard leads."""

import io
import threading
import warnings
from typing import Any, Final

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom.dataset import Dataset

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.doubts import ENCODING_ASSUMED
from fqrs_gateway.formats.common.padding import STILL_END_S
from fqrs_gateway.formats.common.units import Hints, is_voltage
from fqrs_gateway.formats.dicom.charset import settle_character_set
from fqrs_gateway.formats.dicom.identity import read_identified
from fqrs_gateway.formats.dicom.limits import check_dicom_limits
from fqrs_gateway.formats.dicom.status import is_usable
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Filters, Metadata
from fqrs_shared.recording import Recording

_SAMPLE_TYPES: Final = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_BEAT_LABELS: Final = ("median", "average", "repres", "template", "beat")
_LONGEST_BEAT_S: Final = 2.0
# pydicom's validation switch and Python's warning filters are both global.
_PYDICOM_LOCK: Final = threading.Lock()


def read_waveform(payload: bytes, hints: Hints) -> Recording:
    # pydicom's complaints about sloppy values would quote patient data.
    with _PYDICOM_LOCK, pydicom.config.disable_value_validation(), warnings.catch_warnings(action="ignore"):
        try:
            check_dicom_limits(payload)
            dataset = pydicom.dcmread(io.BytesIO(payload), force=True, stop_before_pixels=True)
            is_assumed = settle_character_set(dataset)
            return read_identified(dataset, lambda meta: _read(dataset, meta, is_assumed, hints))
        except RejectionError:
            raise
        except Exception as error:  # pydicom parses lazily, and raises a dozen types.
            raise fields.malformed("The DICOM file is truncated or damaged.") from error


def _read(dataset: Dataset, meta: Metadata, is_assumed: bool, hints: Hints) -> Recording:
    with Assembly(meta) as assembly:
        if is_assumed:
            assembly.warn(ENCODING_ASSUMED.code, ENCODING_ASSUMED.message)
        groups = list(dataset.get("WaveformSequence") or ())
        if not groups:
            raise RejectionError(
                "no_waveform",
                "The DICOM file holds no waveform: it is an image or a report, or is cut short.",
            )
        rhythm = [group for group in groups if not _is_median_beat(group)]
        if not rhythm:
            raise RejectionError("no_waveform", "The DICOM file holds median beats but no rhythm strip.")
        rhythm.sort(key=_is_derived)  # Of two strips of one size, the first is read.
        byte_order = ">" if dataset.original_encoding[1] is False else "<"
        for strip, group in enumerate(rhythm):
            _add_group(assembly, group, strip, byte_order, hints)
        return assembly.finish(ragged=True)


def _is_derived(group: Dataset) -> bool:
    return bool(group.get("WaveformOriginality") == "DERIVED")


def _is_median_beat(group: Dataset) -> bool:
    label = str(group.get("MultiplexGroupLabel") or "").lower()
    if "rhythm" in label:
        return False
    length, rate_hz = (_number(group, key) or 0 for key in ("NumberOfWaveformSamples", "SamplingFrequency"))
    short = length < _LONGEST_BEAT_S * rate_hz
    return any(word in label for word in _BEAT_LABELS) or (short and _is_derived(group))


def _add_group(assembly: Assembly, group: Dataset, strip: int, byte_order: str, hints: Hints) -> None:
    channels = list(group.get("ChannelDefinitionSequence") or ())
    leads = [
        assembly.lead(*_code(channel, "ChannelSourceSequence"), channel.get("ChannelLabel"))
        for channel in channels
    ]
    if not any(leads):
        return
    counts = _counts(group, len(channels), byte_order)
    if (declared := group.get("NumberOfWaveformChannels")) != len(channels):
        assembly.warn(
            "repaired_input", f"The file declares {declared} channels but defines and holds {len(channels)}."
        )
    rate_hz = hints.rate_hz(_number(group, "SamplingFrequency"))
    padding = group.get("WaveformPaddingValue")
    for lead, channel, column in zip(leads, channels, counts.T, strict=True):
        if lead is None or not is_usable(assembly, channel, lead):
            continue
        microvolts = _microvolts(column, channel, hints)
        if isinstance(padding, bytes) and len(padding) >= counts.itemsize:
            _blank_padding(microvolts, column, np.frombuffer(padding, counts.dtype, 1)[0], rate_hz)
        start_s = (
            (_number(group, "MultiplexGroupTimeOffset") or 0) / 1000
            + (_number(channel, "ChannelOffset") or 0)
            + (_number(channel, "ChannelTimeSkew") or (_number(channel, "ChannelSampleSkew") or 0) / rate_hz)
        )
        assembly.add(lead, microvolts, rate_hz, 1000 * start_s, strip)
        if assembly.meta.filters == Filters():
            assembly.update(filters=_filters(channel))


def _counts(group: Dataset, channel_count: int, byte_order: str) -> NDArray[np.integer[Any]]:
    interpretation = str(group.get("WaveformSampleInterpretation") or "").strip("\0 ")
    if interpretation not in _SAMPLE_TYPES:
        raise fields.unsupported(f"DICOM samples of the kind {interpretation[:8]!r} are not read.")
    kind = np.dtype(byte_order + _SAMPLE_TYPES[interpretation])
    data, length = group.get("WaveformData") or b"", int(group.get("NumberOfWaveformSamples") or 0)
    needed = length * channel_count * kind.itemsize
    # Spare data is harmless, unless the number of channels is in doubt too.
    in_doubt = group.get("NumberOfWaveformChannels") != channel_count
    if not length or len(data) < needed or (in_doubt and len(data) > needed + 1):
        raise fields.malformed(
            f"The DICOM waveform is truncated or misdeclared: {channel_count} channels of {length} samples "
            f"need {needed} bytes, and it holds {len(data)}."
        )
    return np.frombuffer(data, kind, length * channel_count).reshape(length, channel_count)


def _microvolts(counts: NDArray[np.integer[Any]], channel: Dataset, hints: Hints) -> Values:
    sensitivity = _number(channel, "ChannelSensitivity")
    units = _code(channel, "ChannelSensitivityUnitsSequence") if sensitivity else []
    unit = next(filter(is_voltage, units), units[0] if units else None)
    step = (sensitivity or 1) * (_number(channel, "ChannelSensitivityCorrectionFactor") or 1)
    baseline = _number(channel, "ChannelBaseline") or 0
    return (counts * np.float64(step) + baseline) * hints.microvolts_per(unit)


def _blank_padding(
    microvolts: Values, counts: NDArray[np.integer[Any]], padding: int, rate_hz: float
) -> None:
    """Carts declare padding values, such as 0, that ordinary samples take too."""
    padded = counts == padding
    others = np.flatnonzero(~padded)
    if padding and not (others.size and counts[others].min() - 1.0 <= padding <= counts[others].max() + 1.0):
        microvolts[padded] = np.nan
    elif others.size:
        for end in (microvolts[: others[0]], microvolts[others[-1] + 1 :]):
            if len(end) >= STILL_END_S * rate_hz:
                end[:] = np.nan


def _filters(channel: Dataset) -> Filters:
    low_hz, high_hz, notch_hz = (
        fields.frequency_hz(channel.get(keyword))
        for keyword in ("FilterLowFrequency", "FilterHighFrequency", "NotchFilterFrequency")
    )
    if low_hz and high_hz and low_hz > high_hz:  # Some writers read "low" as "low-pass".
        low_hz, high_hz = high_hz, low_hz
    return Filters(high_pass_hz=low_hz, low_pass_hz=high_hz, notch_hz=notch_hz)


def _code(item: Dataset, sequence: str) -> list[str]:
    """A coded entry's value, then its meaning."""
    entries = list(item.get(sequence) or ())[:1]
    return [
        str(value) for entry in entries for key in ("CodeValue", "CodeMeaning") if (value := entry.get(key))
    ]


def _number(item: Dataset, keyword: str) -> float | None:
    return fields.number(item.get(keyword), f"DICOM {keyword}")

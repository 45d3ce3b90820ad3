"""Philips Sierra ECG XML, versions 1.03 and 1.04."""

from itertools import islice
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.common.xml_document import Element, content, field, find, number, required_number
from fqrs_gateway.formats.philips import xli
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.leads import LIMB_LEADS, STANDARD_LEADS
from fqrs_shared.metadata import Device, Filters, Metadata, Patient
from fqrs_shared.recording import Recording

Counts = NDArray[np.float64]

# Lead sets whose first twelve channels are the standard leads, for files without labels.
_STANDARD_SETS: Final = ("STD-", "10-WIRE", "MIDA", "MASON", "MOD-LEAD")


def read_philips(root: Element, hints: Hints) -> Recording:
    signal = find(root, "dataacquisition/signalcharacteristics")
    waveform = find(root, "waveforms/parsedwaveforms")
    with Assembly(_metadata(root, signal, waveform)) as assembly:
        if waveform is None or not content(waveform):
            raise RejectionError("no_waveform", "The Philips file holds no rhythm waveform.")
        rate_hz = hints.rate_hz(number(waveform, "@samplespersecond") or number(signal, "samplingrate"))
        # The schema fixes the resolution's unit as µV.
        step_uv = (
            number(waveform, "@resolution")
            or number(signal, "resolution")
            or required_number(signal, "signalresolution")
        )
        leads = [assembly.lead(label) for label in _labels(signal, waveform)]
        length = round(required_number(waveform, "@durationperchannel") * rate_hz / 1000)
        if length < 1:
            raise fields.malformed("The Philips waveform declares no duration.")
        check_count(length * len(leads), MAX_SAMPLES, "samples")
        channels = _channels(waveform, len(leads), length)
        if tuple(leads[: len(LIMB_LEADS)]) == LIMB_LEADS:
            _restore_limb_leads(*channels[: len(LIMB_LEADS)])
        for lead, counts in zip(leads, channels, strict=True):
            if lead:
                assembly.add(lead, counts * step_uv, rate_hz)
        return assembly.finish()


def _labels(signal: Element | None, waveform: Element) -> list[str]:
    if labels := content(waveform, "@leadlabels").split(maxsplit=MAX_CHANNELS):
        return labels[: int(number(waveform, "@numberofleads") or len(labels))]
    lead_set = content(signal, "acquisitiontype") or content(signal, "leadset")
    if not lead_set.upper().startswith(_STANDARD_SETS):
        raise fields.unsupported(f"The Philips file names no leads, and its lead set is {lead_set[:20]!r}.")
    return list(STANDARD_LEADS[: int(number(signal, "numberchannelsvalid") or len(STANDARD_LEADS))])


def _channels(waveform: Element, count: int, length: int) -> list[Counts]:
    encoding = content(waveform, "@dataencoding").lower()
    method = content(waveform, "@compression") or content(waveform, "@compressmethod")
    if content(waveform, "@compressflag").lower() == "false":
        method = ""
    if encoding not in ("base64", "plain") or method.lower() not in ("", "xli", "uncompressed"):
        raise fields.unsupported(f"Philips waveforms in {encoding[:20]} {method[:20]} are not read.")
    if encoding == "plain":
        stream = fields.comma_list(content(waveform), "data", None)
    else:
        data = fields.from_base64(content(waveform), "The Philips waveform")
        if method.lower() == "xli":
            return _from_xli(data, count, length)
        stream = np.frombuffer(data, "<i2", len(data) // 2)
    if len(stream) < count * length or len(stream) % length:
        raise fields.malformed("The Philips waveform does not hold the samples that it declares.")
    return list(stream[: count * length].reshape(count, length).astype(np.float64))


def _from_xli(data: bytes, count: int, length: int) -> list[Counts]:
    """A length far from the declared one would mean that the rate is wrong."""
    slack = length // 10
    channels = list(islice(xli.decompress(data, length + slack), count))
    if len(channels) < count or any(abs(len(channel) - length) > slack for channel in channels):
        raise fields.malformed("The Philips waveform does not hold the samples that it declares.")
    if len({min(len(channel), length) for channel in channels}) > 1:
        raise fields.malformed("The leads of the Philips waveform differ in length.")
    return [channel[:length].astype(np.float64) for channel in channels]


def _restore_limb_leads(i: Counts, ii: Counts, iii: Counts, avr: Counts, avl: Counts, avf: Counts) -> None:
    """Carts store four limb leads as residuals from I and II; decompression tools store them whole."""
    stored, derived = np.stack([iii, avr]), np.stack([ii - i, -(i + ii) / 2])
    if np.abs(stored - derived).sum() < np.abs(stored).sum():
        return
    iii[:] = ii - i - iii
    avr[:] = -avr - (i + ii) // 2
    avl[:] = (i - iii) // 2 - avl
    avf[:] = (ii + iii) // 2 - avf


def _metadata(root: Element, signal: Element | None, waveform: Element | None) -> Metadata:
    patient, acquisition = find(root, "patient/generalpatientdata"), find(root, "dataacquisition")
    doubts = Doubts()
    return Metadata(
        message_id=(field(root, "documentinfo/documentname") or "").removesuffix(".xml") or None,
        patient=Patient(
            id=field(patient, "patientid", "MRN"),
            family_name=field(patient, "name/lastname"),
            given_name=field(patient, "name/firstname"),
            birth_date=doubts.birth_date(content(patient, "age/dateofbirth")),
            sex=fields.sex(content(patient, "sex")),
        ),
        order_id=field(root, "orderinfo/ordernumber", "orderinfo/uniqueorderid"),
        acquired_at=doubts.acquired_at(content(acquisition, "@date"), content(acquisition, "@time")),
        device=Device(
            manufacturer="Philips",
            model=field(acquisition, "machine"),
            serial_number=field(acquisition, "machine/@machineid"),
        ),
        filters=_filters(find(root, "reportinfo/reportbandwidth"), signal, waveform),
        source_format="philips",
        warnings=doubts.warnings,
    )


def _filters(report: Element | None, signal: Element | None, waveform: Element | None) -> Filters:
    """Those of the stored samples. The printout's apply only where version 1.03 flags them as filtered."""
    if report is not None and content(waveform, "@filterflag").lower() == "true":
        high, low, notch = (
            content(report, f"{kind}filtersetting") for kind in ("highpass", "lowpass", "notch")
        )
    else:
        high, _, low = content(signal, "signalbandwidth").partition("-")
        high = content(waveform, "@hipass") or content(signal, "hipass") or high
        low = content(waveform, "@lowpass") or content(signal, "lowpass") or low
        notch = content(waveform, "@notchfilterfreqs")
    return Filters(
        high_pass_hz=fields.frequency_hz(high),
        low_pass_hz=fields.frequency_hz(low),
        notch_hz=fields.frequency_hz(notch),
    )

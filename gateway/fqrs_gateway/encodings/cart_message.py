"""An ECG as a cart would send it, for demonstrations and for trying a connection."""

import base64
import secrets
from typing import Final

import numpy as np

from fqrs_gateway.encodings.coded_values import STUDY
from fqrs_gateway.encodings.order import coded, order_of
from fqrs_gateway.encodings.patient import pid_segment, pv1_segments
from fqrs_gateway.hl7.identifiers import ei
from fqrs_gateway.hl7.times import to_stamp
from fqrs_gateway.hl7.writer import ORU_R01, Field, charset_of, encode, header, segment
from fqrs_shared.leads import LEAD_BY_NUMBER
from fqrs_shared.metadata import Metadata
from fqrs_shared.recording import Recording, Samples

# The version that IHE PCD prescribes.
_VERSION: Final = "2.6"
_MDC_WAVEFORMS: Final = {lead: 131_328 + number for number, lead in LEAD_BY_NUMBER.items()}
_MICROVOLT: Final = ("266419", "MDC_DIM_MICRO_VOLT", "MDC")
_PER_SECOND: Final = ("264608", "MDC_DIM_PER_SEC", "MDC")


def encode_ecg(recording: Recording) -> bytes:
    """An ORU^R01 with the samples as IHE PCD waveforms, in µV."""
    rate: dict[int, Field] = {
        2: "NM",
        3: ("68320", "MDC_ATTR_SAMPLE_RATE", "MDC"),
        4: "1.1.1.0.1",
        6: _PER_SECOND,
        11: "R",
    }
    observations = [segment("OBX", {1: 1, **rate, 5: recording.sampling_rate_hz})]
    for number, (lead, samples) in enumerate(recording.leads.items(), 1):
        code = (_MDC_WAVEFORMS[lead], f"MDC_ECG_ELEC_POTL_{lead.upper()}", "MDC")
        wave: dict[int, Field] = {3: code, 4: f"1.1.1.{number}", 5: _array(samples), 6: _MICROVOLT}
        observations.append(segment("OBX", {1: number + 1, 2: "NA", **wave, 11: "R"}))
    return _message(recording.meta, observations)


def encode_attachment(content: bytes, meta: Metadata) -> bytes:
    """An ORU^R01 that carries a cart's file as it is."""
    data = (None, "AP", "Octet-stream", "Base64", base64.b64encode(content).decode())
    return _message(
        meta, [segment("OBX", {1: 1, 2: "ED", 3: (STUDY.id, STUDY.label, "LN"), 5: data, 11: "F"})]
    )


def _array(samples: Samples) -> tuple[str, ...]:
    return tuple("" if np.isnan(value) else np.format_float_positional(value, trim="-") for value in samples)


def _message(meta: Metadata, observations: list[str]) -> bytes:
    order = order_of(meta)
    request: dict[int, Field] = {
        2: ei(order.placer),
        3: ei(order.filler or order.accession),
        4: coded(order.service) if order.service else (STUDY.id, STUDY.label, "LN"),
        7: to_stamp(meta.acquired_at),
    }
    patient = [pid_segment(meta.patient, meta.visit), *pv1_segments(meta.visit)]
    body = [*patient, segment("OBR", {1: 1, **request}), *observations]
    control_id = meta.message_id or secrets.token_hex(10)
    fields = {
        3: "CART",
        5: "FQRS",
        10: control_id,
        11: "P" if meta.data_kind == "patient" else "T",
        18: charset_of([*body, control_id]),
    }
    return encode([header(fields, ORU_R01, _VERSION), *body])

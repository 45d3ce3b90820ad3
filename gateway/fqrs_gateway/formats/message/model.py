"""The project's own JSON message, in both directions."""

import re
from datetime import datetime
from typing import Annotated, Any, Final

import numpy as np
import orjson
from pydantic import Field, SkipValidation, ValidationError, field_validator

from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.dates import read_moment
from fqrs_gateway.formats.common.leads import canonical_lead
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.concern import WithdrawnError, is_withdrawn, why_not_filed
from fqrs_gateway.formats.message.identity import LATER_FIELDS, Identity, Text, TextFields, read_identity
from fqrs_gateway.formats.unknown import unrecognised
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Device, Filters, Metadata, Notice, Patient
from fqrs_shared.recording import Recording, Samples
from fqrs_shared.timestamps import timestamp

MESSAGE_SCHEMA_VERSION: Final = 1
_SAMPLE_TYPES: Final = {int, float, type(None)}
_MAX_WARNINGS: Final = 32
_MAX_WARNING_CHARS: Final = 1000
_EXTENDED_ISO_8601: Final = re.compile(r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?)?")
_OFFSET: Final = re.compile(r"T.*[+-]\d\d:\d\d$")
_NOT_SENT: Final = {"source_format", "amends", "revision"}
_EXACT_INTEGERS: Final = 2**24


class EcgMessage(Identity):
    """One ECG, as a cart sends it."""

    schema_version: int = Field(MESSAGE_SCHEMA_VERSION, ge=1, le=MESSAGE_SCHEMA_VERSION)
    acquired_at: Text = Field(None, description="ISO 8601, preferably with an offset.")
    offset_from_message: bool = Field(False, description="Set by `fqrs convert`, to keep the `ecg_id`.")
    device: Annotated[Device, TextFields] = Device()
    filters: Filters | None = None
    lead_start_ms: dict[str, float] = Field(
        default_factory=dict, description="When each lead began, only if they were not simultaneous."
    )
    warnings: tuple[Notice, ...] = Field((), max_length=_MAX_WARNINGS, description="Passed on to the result.")
    sampling_rate_hz: float | None = Field(None, description="Required, unless given as an option.")
    unit: Text = Field(None, description="uV, mV, V or nV. Required, unless given as an option.")
    # Checked in bulk below, which is several times faster than one validation a sample.
    leads: dict[str, SkipValidation[list[float | None]]] = Field(
        description="Samples by lead name, all of one length; null is a gap. I, II and V1 to V6 are enough."
    )

    @field_validator("acquired_at")
    @classmethod
    def _iso_8601(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            parsed = datetime.fromisoformat(value)
        except ValueError:
            raise ValueError("not an ISO 8601 time such as 2026-01-05T09:30:00+01:00") from None
        return value if _EXTENDED_ISO_8601.fullmatch(value) else timestamp(value) or parsed.isoformat()

    @field_validator("warnings")
    @classmethod
    def _short_warnings(cls, warnings: tuple[Notice, ...]) -> tuple[Notice, ...]:
        for notice in warnings:
            if not (notice.code.isidentifier() and len(notice.code + notice.message) <= _MAX_WARNING_CHARS):
                raise ValueError(f"each needs a snake_case code and at most {_MAX_WARNING_CHARS} characters")
        return warnings


def read_message(document: dict[str, Any], hints: Hints) -> Recording:
    meta, invalid = read_identity(document)
    if document.keys().isdisjoint(EcgMessage.model_fields.keys() - LATER_FIELDS) and not (
        is_withdrawn(meta) and (meta.amends or meta.document_id or meta.order_id)
    ):
        raise unrecognised("It is JSON, but neither FHIR nor an ECG message, which has a field named leads.")
    passed_over = invalid & LATER_FIELDS - {"data_kind"}
    if not is_withdrawn(meta):
        return _read(document, meta, passed_over, hints)
    try:
        recording = _read(document, meta, passed_over, hints)
    except RejectionError:
        if invalid - passed_over:
            raise RejectionError("invalid_message", f"The notice has an invalid {min(invalid)}.") from None
        acquired_at = read_moment(str(document.get("acquired_at")))
        raise WithdrawnError([meta.model_copy(update={"acquired_at": acquired_at})]) from None
    raise WithdrawnError([recording.meta], recording)


def _read(document: dict[str, Any], meta: Metadata, passed_over: set[str], hints: Hints) -> Recording:
    with Assembly(meta) as assembly:
        try:
            message = EcgMessage.model_validate(
                {
                    name: value
                    for name, value in document.items()
                    if name not in passed_over and (value is not None or name not in LATER_FIELDS)
                }
            )
        except ValidationError as error:
            raise RejectionError("invalid_message", _explain(error)) from None
        assembly.update(
            acquired_at=message.acquired_at,
            offset_from_message=message.offset_from_message
            and bool(_OFFSET.search(message.acquired_at or "")),
            device=message.device,
            filters=message.filters or Filters(),
            lead_start_ms={
                lead: ms for name, ms in message.lead_start_ms.items() if (lead := canonical_lead(name))
            },
            warnings=(*message.warnings, *meta.warnings),
        )
        if meta.data_kind != "patient":
            assembly.warn(**dict(why_not_filed(meta.data_kind)))
        if unknown := _unknown_fields(document, passed_over):
            assembly.warn("unknown_fields", f"These fields are not part of the message: {unknown}.")
        rate_hz, scale = hints.rate_hz(message.sampling_rate_hz), hints.microvolts_per(message.unit)
        for lead, values in zip(assembly.leads(list(message.leads)), message.leads.values(), strict=True):
            if lead:
                samples = _samples(lead, values)
                assembly.add(lead, samples if scale == 1 else samples * scale, rate_hz)
        return assembly.finish()


def to_message(recording: Recording, *, derive_leads: bool = False) -> bytes:
    """The message in µV, which decodes to the same samples. `derive_leads` adds the missing limb leads."""
    leads = recording.all_leads() if derive_leads else recording.leads
    rate_hz = recording.sampling_rate_hz
    meta = recording.meta.model_dump(mode="json", exclude_defaults=True, exclude=_NOT_SENT)
    document = {
        "message_id": None,
        "patient": {"id": None, **meta.pop("patient", {})},
        "order_id": None,
        "acquired_at": None,
        **meta,
        "sampling_rate_hz": int(rate_hz) if rate_hz.is_integer() else rate_hz,
        "unit": "uV",
        "leads": {name: _compact(samples) for name, samples in leads.items()},
    }
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def _compact(samples: Samples) -> Any:
    whole = np.abs(samples).max() < _EXACT_INTEGERS and (samples == np.rint(samples)).all()
    return samples.astype(np.int32) if whole else samples


def _explain(error: ValidationError) -> str:
    problems = [
        f"{'.'.join(map(str, each['loc']))[:60]}: {each['msg'].removeprefix('Value error, ')}"
        for each in error.errors(include_input=False)[:3]
    ]
    return f"The ECG message is invalid. {'; '.join(problems)}."


def _unknown_fields(document: dict[str, Any], passed_over: set[str]) -> str:
    """A misspelt field would otherwise lose a patient or an order without a word."""
    names = [name for name in document if name not in EcgMessage.model_fields or name in passed_over]
    names += [f"patient.{name}" for name in document.get("patient") or () if name not in Patient.model_fields]
    return ", ".join(name[:40] for name in names[:8])


def _samples(lead: str, values: object) -> Values:
    if isinstance(values, np.ndarray):
        return values
    if isinstance(values, list) and _SAMPLE_TYPES.issuperset(map(type, values)):
        return np.array(values, np.float64)
    raise RejectionError("invalid_samples", f"Lead {lead} must be a flat list of numbers and nulls.")

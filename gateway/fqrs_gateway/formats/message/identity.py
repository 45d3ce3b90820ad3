"""The fields of the JSON message that say whose ECG it is, and what is to become of it."""

from typing import Annotated, Any, Final

from pydantic import BeforeValidator, Field, ValidationError

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.limits import MAX_FIELD_CHARS
from fqrs_shared.identifiers import Order, Patient, Visit
from fqrs_shared.metadata import DataKind, Frozen, Metadata, SourceStatus
from fqrs_shared.record_numbers import ANY_SITE

# A sender may have had fields of its own under these names, which were passed over with a warning.
LATER_FIELDS: Final = frozenset({"order", "visit", "document_id", "data_kind", "status", "amends"})
_NUMBERS: Final = frozenset({"placer", "filler", "accession", "number", "account"})
_MAX_OTHER_IDS: Final = 64
_MAX_DEPTH: Final = 3
_SYNONYMS: Final = {
    "amended": "corrected",
    "entered_in_error": "deleted",
    "retracted": "deleted",
    "canceled": "cancelled",
    "demo": "test",
}


def _text(value: Any) -> Any:
    """Carts send numeric ids as numbers. Anything else that is not text is left to fail validation."""
    if type(value) not in (str, int):
        return value
    if len(text := str(value).strip("\0").strip()) > MAX_FIELD_CHARS:
        raise ValueError(f"longer than {MAX_FIELD_CHARS} characters")
    return text or None


def _text_fields(value: Any, depth: int = 0) -> Any:
    """A number, such as the placer's, may be given bare in place of an identifier."""
    if not isinstance(value, dict) or depth > _MAX_DEPTH:
        return {} if value is None and not depth else _text(value)
    cleaned = {key: _text_fields(item, depth + 1) for key, item in value.items()}
    if isinstance(others := cleaned.get("other_ids"), list):
        if len(others) > _MAX_OTHER_IDS:
            raise ValueError(f"more than {_MAX_OTHER_IDS} ids")
        cleaned["other_ids"] = [_text_fields(each, depth + 1) for each in others]
    return {
        key: {"value": item} if key in _NUMBERS and isinstance(item, str) else item
        for key, item in cleaned.items()
        if item is not None
    }


def _optional_fields(value: Any) -> Any:
    return None if value is None else _text_fields(value)


def _word(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    word = value.strip().lower().replace("-", "_").replace(" ", "_")
    return _SYNONYMS.get(word, word)


Text = Annotated[str | None, BeforeValidator(_text)]
TextFields = BeforeValidator(_text_fields)


class Identity(Frozen):
    message_id: Text = Field(None, description="The sender's own id, echoed in the receipt and the result.")
    patient: Annotated[Patient, TextFields] = Patient()
    order_id: Text = Field(None, description="The placer's number, unless `order` says more.")
    order: Annotated[Order | None, BeforeValidator(_optional_fields)] = None
    visit: Annotated[Visit | None, BeforeValidator(_optional_fields)] = None
    document_id: Text = Field(None, description="A lasting id of the ECG, by which a later message names it.")
    data_kind: Annotated[DataKind, BeforeValidator(_word)] = Field(
        "patient", description="Anything but `patient` reaches no production EHR."
    )
    status: Annotated[SourceStatus, BeforeValidator(_word)] = Field(
        "final",
        description="`corrected` amends the earlier result. The last three retract it, and need no leads.",
    )
    amends: Text = Field(None, description="The `ecg_id` that `status` is about, if the sender knows it.")


def read_identity(document: dict[str, Any]) -> tuple[Metadata, set[str]]:
    """The valid fields, so that a faulty message is still answered by name, and the others' names."""
    valid, invalid = {}, set()
    for name in Identity.model_fields.keys() & document.keys():
        try:
            if document[name] is not None:
                valid[name] = getattr(Identity.model_validate({name: document[name]}), name)
        except ValidationError:
            invalid.add(name)
    doubts = Doubts()
    if patient := valid.get("patient"):
        update = {
            "birth_date": doubts.birth_date(patient.birth_date),
            "sex": patient.sex and (fields.sex(patient.sex) or "unknown"),
            "id_type": patient.id_type and patient.id_type.upper(),
        }
        valid["patient"] = ANY_SITE.identify(patient.model_copy(update=update))
    if (order := valid.get("order")) and (number := order.placer or order.filler or order.accession):
        valid["order_id"] = valid.get("order_id") or number.value
    if valid.get("status", "final") == "final":
        valid.pop("amends", None)
    return Metadata(**valid, source_format="json", warnings=doubts.warnings), invalid

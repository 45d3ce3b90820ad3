"""Which earlier ECGs a correction or a notice is about."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Final

from fqrs_gateway.hl7.times import is_date_only, moment_of
from fqrs_gateway.intake.known import Known
from fqrs_shared.identifiers import Identifier
from fqrs_shared.metadata import Metadata
from fqrs_shared.record_numbers import Site, is_same
from fqrs_shared.recording import Recording

# One system states the seconds that another leaves out.
_SAME_TIME: Final = timedelta(minutes=1)
_DETAILS: Final = ("family_name", "given_name", "birth_date")


def withdrawn_by(
    notice: Metadata, recording: Recording | None, found: Sequence[Known], site: Site
) -> list[Known]:
    """A notice that names a patient never reaches into another's chart."""
    named = bool(notice.patient.identifiers or notice.patient.reference)
    theirs = [each for each in found if not named or _is_patient(notice, each, site)]
    if notice.amends:
        return [each for each in theirs if each.ecg_id == notice.amends]
    theirs = [each for each in theirs if _orders_agree(notice, each.meta) is not False]
    if recording:
        if same := [each for each in theirs if has_samples(each, recording)]:
            return _narrowed(notice, same) if named else _only(_narrowed(notice, same))
        # Other samples are another ECG, unless those that are known cannot be compared.
        theirs = [each for each in theirs if _samples_unknown(each) or _is_document(notice, each.meta)]
    described = _narrowed(notice, [each for each in theirs if describes(notice, each.meta)])
    if named:
        return described or _only([each for each in theirs if _is_filler(notice, each.meta)])
    return _only([each for each in described if _is_document(notice, each.meta) or not each.meta.patient.id])


def corrected_by(recording: Recording, found: Sequence[Known], site: Site) -> Known | None:
    """The same patient's earlier version of this ECG."""
    meta = recording.meta
    theirs = [each for each in found if _is_patient(meta, each, site) or _both_nameless(meta, each.meta)]
    if meta.status != "corrected":
        return next((each for each in theirs if _is_renamed(recording, each)), None)
    if named := [each for each in theirs if each.ecg_id == meta.amends]:
        return named[0]
    if same := _narrowed(meta, [each for each in theirs if has_samples(each, recording)]):
        on_order = [each for each in same if _orders_agree(meta, each.meta) is not False]
        # Nothing but the order has changed, if the time is the same.
        reordered = [each for each in same if _times_agree(meta, each.meta)]
        return min(on_order or reordered, key=lambda each: each.is_retracted, default=None)
    described = _narrowed(meta, [each for each in theirs if describes(meta, each.meta)])
    return next(iter(_only([each for each in described if not each.is_retracted] or described)), None)


def displaced_by(recording: Recording, found: Sequence[Known]) -> Known | None:
    """This very ECG, standing under another patient or under none."""
    meta = recording.meta
    if meta.status != "corrected":
        return None
    same = [
        each
        for each in found
        if not each.is_retracted
        and each.meta.patient.identifier != meta.patient.identifier
        and (each.ecg_id == meta.amends or _orders_agree(meta, each.meta) or _is_document(meta, each.meta))
        and has_samples(each, recording)
    ]
    return next(iter(_only(same)), None)


def is_overtaken_by(notice: Metadata, content_id: str | None, recording: Recording, site: Site) -> bool:
    """Whether a notice that came first is about this ECG. Its order alone would also stop a retake."""
    meta = recording.meta
    if _share_an_id(notice, meta, site) is False or _orders_agree(notice, meta) is False:
        return False
    if content_id:
        return recording.digest(notice) == content_id
    is_pinned = _is_document(notice, meta) or _is_filler(notice, meta) or _times_agree(notice, meta)
    return bool(is_pinned) and describes(notice, meta)


def describes(given: Metadata, earlier: Metadata) -> bool:
    """Without samples: by the document, the order or the time, and against none of them."""
    times, orders = _times_agree(given, earlier), _orders_agree(given, earlier)
    if given.document_id and earlier.document_id and not (times and orders):
        return _is_document(given, earlier) and times is not False
    return times is not False and orders is not False and bool(orders or times)


def has_samples(known: Known, recording: Recording) -> bool:
    """An id is a digest of the samples and an identity, so the earlier identity reproduces it."""
    spellings = (known.meta.model_copy(update={"offset_from_message": each}) for each in (False, True))
    return any(recording.digest(meta) == known.content_id for meta in spellings)


def _samples_unknown(known: Known) -> bool:
    """It was never read, or has been corrected or assigned since."""
    return known.revision is not None or (known.result is not None and known.result.model is None)


def _is_renamed(recording: Recording, known: Known) -> bool:
    """Many systems just export an ECG again once its patient's name or birth date is mended."""
    new, old = recording.meta, known.meta
    same = ((each.patient.id, each.patient.authority, each.order_id, each.acquired_at) for each in (new, old))
    pairs = [(getattr(new.patient, name), getattr(old.patient, name)) for name in _DETAILS]
    differs = any(ours and theirs and ours != theirs for ours, theirs in pairs)
    is_later = differs or _is_document(new, old) or known.content_id == recording.ecg_id
    return bool(new.patient.id) and len(set(same)) == 1 and is_later and has_samples(known, recording)


def _is_patient(meta: Metadata, known: Known, site: Site) -> bool:
    return known.is_merged or bool(_share_an_id(meta, known.meta, site))


def _share_an_id(first: Metadata, second: Metadata, site: Site) -> bool | None:
    """None if either names nobody."""
    ours, theirs = first.patient, second.patient
    if ours.reference and ours.reference == theirs.reference and not (ours.id and theirs.id):
        return True
    if not ours.identifiers or not theirs.identifiers:
        return False if ours.reference and theirs.reference else None
    if ours.identifier and theirs.identifier:
        pairs = [(ours.identifier, each) for each in theirs.identifiers]
        pairs += [(each, theirs.identifier) for each in ours.other_ids]
    else:
        pairs = [(a, b) for a in ours.identifiers for b in theirs.identifiers if a.type == b.type]
    return any(site.is_same(a, b) and site.accepts(a) == site.accepts(b) for a, b in pairs)


def _both_nameless(first: Metadata, second: Metadata) -> bool:
    return not any(each.patient.identifiers or each.patient.reference for each in (first, second))


def _is_document(first: Metadata, second: Metadata) -> bool:
    return first.document_id is not None and first.document_id == second.document_id


def _is_filler(first: Metadata, second: Metadata) -> bool:
    return bool(first.order and second.order and _agree(first.order.filler, second.order.filler))


def _agree(first: Identifier | None, second: Identifier | None) -> bool | None:
    return is_same(first, second) if first and second else None


def _orders_agree(first: Metadata, second: Metadata) -> bool | None:
    """None if they have no number of one kind to compare."""
    if first.order and second.order:
        roles = ("placer", "filler", "accession")
        verdicts = {_agree(getattr(first.order, role), getattr(second.order, role)) for role in roles}
        if verdicts := verdicts - {None}:
            return all(verdicts)
    if not first.order_id or not second.order_id:
        return None
    return not _numbers(first).isdisjoint(_numbers(second))


def _numbers(meta: Metadata) -> set[str | None]:
    stated = (meta.order.placer, meta.order.filler, meta.order.accession) if meta.order else ()
    return {meta.order_id, *(each.value for each in stated if each)}


def _times_agree(first: Metadata, second: Metadata) -> bool | None:
    """A notice without samples has only the order's time, which may not be the cart's."""
    ours, theirs = ({each.acquired_at, each.order and each.order.observed_at} for each in (first, second))
    verdicts = {_is_same_time(a, b) for a in ours for b in theirs if a and b} - {None}
    return any(verdicts) if verdicts else None


def _is_same_time(first: str, second: str) -> bool | None:
    ours, theirs = moment_of(first), moment_of(second)
    if ours is None or theirs is None:
        return None
    if is_date_only(first) or is_date_only(second):
        return None if ours.date() == theirs.date() else False
    if not (ours.tzinfo and theirs.tzinfo):
        ours, theirs = ours.replace(tzinfo=None), theirs.replace(tzinfo=None)
    if ours.second and theirs.second:
        return abs(ours - theirs) < timedelta(seconds=1)
    return abs(ours - theirs) < _SAME_TIME


def _narrowed(given: Metadata, found: list[Known]) -> list[Known]:
    """Of several, those that fit more closely, if any do."""
    for fits in (
        _is_document,
        _orders_agree,
        lambda first, second: first.acquired_at == second.acquired_at,
        _times_agree,
    ):
        found = [each for each in found if fits(given, each.meta)] or found
    return found


def _only(found: list[Known]) -> list[Known]:
    return found if len(found) == 1 else []

"""Finds all that is kept of one patient. It reads everything that Redis holds, since not all is indexed."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Final

from pydantic import ValidationError

from fqrs.records import RecordsError
from fqrs_gateway.archive import Records
from fqrs_gateway.archive.cached_labels import CachedLabels
from fqrs_gateway.archive.people import is_one_record, joined, names_authority, patient_key
from fqrs_gateway.formats import Hints, IdentifiedRejectionError, decode
from fqrs_gateway.formats.concern import WithdrawnError
from fqrs_shared.codec import CodecError, decode_evidence, decode_recording, decode_result
from fqrs_shared.identifiers import Merge, Patient
from fqrs_shared.metadata import Metadata
from fqrs_shared.record_numbers import authority_key
from fqrs_shared.store import DeadLetter, Store, translated_errors
from fqrs_shared.store.results import search_indexes

_PAGE: Final = 200
_PACKED: Final = b"\x1f\x8b", b"PK\x03\x04"
# A shorter id turns up by chance among any input's samples and codes.
_DISTINCTIVE: Final = re.compile(r".{7,}|(?=.*\D).{5,}")


@dataclass
class Holdings:
    numbers: list[Patient] = field(default_factory=list)
    ecg_ids: set[str] = field(default_factory=set)
    # Their ECGs that were once filed under someone else, whose chart still needs the retraction.
    misfiled: set[str] = field(default_factory=set)
    indexes: set[str] = field(default_factory=set)
    labelled: set[str] = field(default_factory=set)
    letters: list[str] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    # Dead letters in which the id occurs, but which may be anyone's.
    doubtful_letters: list[str] = field(default_factory=list)
    # ECGs under the same id with another authority, or in other letter case.
    namesakes: int = 0
    unreadable: int = 0


def find(records: Records, patient_id: str, authority: str | None) -> Holdings:
    """`authority` may be None only if no two know this id. The empty text stands for ids that name none."""
    held, store, archive = Holdings(), records.store, records.archive
    asked = Patient(id=patient_id, authority=authority or None)
    merges = [*records.waiting_merges(), *(archive.results.merges() if archive else ())]
    by_key: dict[str, list[Merge]] = {}
    for merge in merges:
        for each in (merge.surviving, merge.merged):
            by_key.setdefault(patient_key(each), []).append(merge)
    keys = _keys_near(patient_key(asked), by_key)
    ecgs = [each for each in _cached(store, held) if patient_key(each[1].patient) in keys] + _archived(
        records, keys
    )
    ends = [each for merge in by_key.get(patient_key(asked), ()) for each in (merge.surviving, merge.merged)]
    for start in _chosen(records, asked, authority, [*(meta.patient for _, meta in ecgs), *ends]):
        held.numbers += joined(start, lambda key: by_key.get(key, ()), records.site)

    def is_theirs(patient: Patient) -> bool:
        if authority is None and patient.id == patient_id:
            return True
        return any(is_one_record(patient, each, records.site) for each in held.numbers)

    theirs = [each for each in ecgs if is_theirs(each[1].patient)]
    for ecg_id, meta in theirs:
        held.ecg_ids.add(ecg_id)
        held.indexes.update(search_indexes(meta))
        replaced = meta.revision.replaces if meta.revision else None
        if replaced and replaced not in held.ecg_ids and (earlier := records.get(replaced)):
            if earlier.result.patient.id:
                held.misfiled.add(replaced)
            else:
                theirs.append((replaced, earlier.result.meta))
    held.misfiled -= held.ecg_ids
    own_keys = set(map(patient_key, held.numbers))
    held.namesakes = len({x for x, meta in ecgs if patient_key(meta.patient) in own_keys} - held.ecg_ids)
    held.merges = [each for each in merges if is_theirs(each.surviving)]
    labelled = {*CachedLabels(store).index(), *(archive.labels.index() if archive else ())}
    held.labelled = labelled & (held.ecg_ids | held.misfiled)
    for letter in store.dead_letters:
        _judge(store, letter, held, is_theirs, is_sure=authority is None)
    return held


def announced(store: Store) -> Iterator[tuple[str, str, bytes]]:
    """The entry, the id and the frame of every result that waits for a destination."""
    after = "-"
    with translated_errors():
        while page := store.redis.xrange(Store.key("results"), after, "+", _PAGE):
            yield from ((entry.decode(), x[b"ecg_id"].decode(), x[b"result"]) for entry, x in page)
            after = f"({page[-1][0].decode()}"


def _keys_near(key: str, by_key: dict[str, list[Merge]]) -> list[str]:
    keys = [key]
    for known in keys:
        ends = (
            patient_key(each) for merge in by_key.get(known, ()) for each in (merge.surviving, merge.merged)
        )
        keys += [each for each in dict.fromkeys(ends) if each not in keys]
    return keys


def _chosen(records: Records, asked: Patient, authority: str | None, seen: list[Patient]) -> list[Patient]:
    same_id = [Patient().filed_under(each.identifier) for each in seen if each.id == asked.id]
    if authority is not None:
        return [asked, *(each for each in dict.fromkeys(same_id) if is_one_record(each, asked, records.site))]
    named = [each for each in dict.fromkeys(same_id) if names_authority(each)]
    if any(not is_one_record(one, other, records.site) for one in named for other in named):
        names = {authority_key(name): name for x in named if (name := x.authority or x.system or x.assigner)}
        raise RecordsError(
            f"This id is known under several authorities ({sorted(names.values())}), who "
            "may mean different people. Nothing was erased. Say which with --authority."
        )
    return [*named, asked]


def _archived(records: Records, keys: list[str]) -> list[tuple[str, Metadata]]:
    if (archive := records.archive) is None:
        return []
    results = [each.result for each in archive.results.under(keys, None)]
    labelled = (archive.labels.get(ecg_id) for key in keys for ecg_id in archive.labels.index(key))
    return [(each.ecg_id, each.meta) for each in (*results, *(ecg.result for ecg in labelled if ecg))]


def _cached(store: Store, held: Holdings) -> Iterator[tuple[str, Metadata]]:
    """In the order in which an ECG moves, so that none slips through."""
    redis = store.redis

    def named(*parts: str) -> Iterator[tuple[str, bytes]]:
        for name in redis.scan_iter(Store.key(*parts, "*"), count=1_000):
            yield name.decode().rpartition(":")[2], name

    def frames() -> Iterator[tuple[str, bytes | None]]:
        yield from ((ecg_id, redis.hget(name, "recording")) for ecg_id, name in named("job"))
        yield from ((ecg_id, redis.hget(name, "result")) for ecg_id, name in named("result"))
        yield from ((ecg_id, frame) for _, ecg_id, frame in announced(store))
        yield from ((ecg_id, redis.hget(name, "result")) for ecg_id, name in named("labels", "ecg"))
        for ecg_id, name in named("evidence"):
            if not redis.exists(Store.key("result", ecg_id)):
                yield ecg_id, redis.get(name)
        for letter in store.dead_letters:
            if letter.kind != "input" and letter.ecg_id:
                yield letter.ecg_id, store.dead_letters.payload(letter.id)

    with translated_errors():
        for ecg_id, frame in frames():
            try:
                if frame:
                    yield ecg_id, _meta(frame)
            except (CodecError, ValidationError):
                held.unreadable += 1


def _meta(frame: bytes) -> Metadata:
    if frame.startswith(b"FQs"):
        return decode_result(frame).meta
    return (decode_evidence(frame).strip if frame.startswith(b"FQe") else decode_recording(frame)).meta


def _judge(
    store: Store, letter: DeadLetter, held: Holdings, is_theirs: Callable[[Patient], bool], is_sure: bool
) -> None:
    """`is_sure`: whoever has the id is the patient, whatever the authority."""
    if letter.ecg_id in held.ecg_ids:
        held.letters.append(letter.id)
        return
    if letter.kind != "input":
        return
    payload = store.dead_letters.payload(letter.id) or b""
    # Without NULs, UTF-16 reads as ASCII does.
    text = payload.replace(b"\0", b"") + f"\n{letter.message}\n{letter.hints}".encode(errors="replace")
    ids = [each.id for each in held.numbers if each.id and _mentions(text, each.id)]
    if not ids and not payload.startswith(_PACKED):
        return
    patient = _patient_of(letter, payload)
    is_distinctive = any(map(_DISTINCTIVE.fullmatch, ids))
    if is_theirs(patient) or (not patient.id and is_distinctive and is_sure):
        held.letters.append(letter.id)
    elif ids and (not patient.id or (is_distinctive and patient.id not in ids)):
        held.doubtful_letters.append(letter.id)


def _mentions(text: bytes, patient_id: str) -> bool:
    whole = rb"(?<![0-9A-Za-z])%s(?![0-9A-Za-z]|-[0-9A-Za-z])" % re.escape(
        patient_id.encode(errors="replace")
    )
    return re.search(whole, text) is not None


def _patient_of(letter: DeadLetter, payload: bytes) -> Patient:
    # It is a dead letter because reading it failed, in whatever way.
    with suppress(Exception):
        try:
            return decode(payload, Hints(**letter.hints)).meta.patient
        except IdentifiedRejectionError as error:
            return error.meta.patient
        except WithdrawnError as error:
            return error.subjects[0].patient
    return Patient()

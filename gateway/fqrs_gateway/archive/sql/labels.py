"""Labels in the archive. A labelled ECG has a copy of its result and traces, which no retention ends."""

from collections.abc import Callable, Sequence
from typing import Any

from sqlalchemy import Connection, Executable, Row, delete, func, select

from fqrs_gateway.archive.people import patient_key
from fqrs_gateway.archive.reviews import LabelledEcg, Review
from fqrs_gateway.archive.sql.database import Database, add_new, digest, storable
from fqrs_gateway.archive.sql.schema import frames, labelled, results, reviews
from fqrs_shared.codec import decode_result, encode_result


class ArchivedLabels:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, ecg_id: str) -> LabelledEcg | None:
        return _get(self._database.read, storable(ecg_id))

    def change(self, ecg_id: str, change: Callable[[LabelledEcg | None], LabelledEcg]) -> None:
        """Add the reviews that `change` adds, in one step."""
        with self._database.writing() as connection:
            _add(connection, change(_get(lambda query: connection.execute(query).all(), ecg_id)))

    def add(self, ecg: LabelledEcg | None) -> None:
        if ecg:
            with self._database.writing() as connection:
                _add(connection, ecg)

    def remove(self, ecg_id: str) -> bool:
        with self._database.writing() as connection:
            return bool(remove_labels(connection, [storable(ecg_id)]))

    def index(self, key: str | None = None) -> dict[str, float]:
        """When each ECG was first labelled: all, or those under a patient's key."""
        query = select(labelled.c.ecg_id, labelled.c.first_at)
        rows = self._database.read(query.where(labelled.c.patient_key == key) if key else query)
        return {row.ecg_id: row.first_at for row in rows}

    def size_bytes(self) -> int:
        return int(self._database.read(select(func.sum(labelled.c.size_bytes)))[0][0] or 0)


def remove_labels(connection: Connection, ecg_ids: Sequence[str]) -> int:
    connection.execute(delete(reviews).where(reviews.c.ecg_id.in_(ecg_ids)))
    return connection.execute(delete(labelled).where(labelled.c.ecg_id.in_(ecg_ids))).rowcount


def _get(read: Callable[[Executable], Sequence[Row[Any]]], ecg_id: str) -> LabelledEcg | None:
    rows = read(select(labelled.c.result, labelled.c.evidence).where(labelled.c.ecg_id == ecg_id))
    if not rows or not (said := read(select(reviews.c.review).where(reviews.c.ecg_id == ecg_id))):
        return None
    latest = select(frames.c.frame).join(results, results.c.id == frames.c.id)
    retracted = read(latest.where(results.c.ecg_id == ecg_id, results.c.retracted))
    return LabelledEcg.of(
        decode_result(rows[0].result),
        rows[0].evidence,
        (Review.model_validate_json(row.review) for row in said),
        decode_result(retracted[0].frame) if retracted else None,
    )


def _add(connection: Connection, ecg: LabelledEcg) -> None:
    ecg_id, frame = ecg.result.ecg_id, encode_result(ecg.result)
    row = {
        "ecg_id": ecg_id,
        "first_at": min(each.at for each in ecg.said),
        "patient_key": patient_key(ecg.result.patient),
        "size_bytes": len(frame) + len(ecg.evidence_frame),
        "result": frame,
        "evidence": ecg.evidence_frame,
    }
    add_new(connection, labelled, [row])
    texts = [each.model_dump_json() for each in ecg.said]
    add_new(
        connection, reviews, [{"ecg_id": ecg_id, "digest": digest(x.encode()), "review": x} for x in texts]
    )

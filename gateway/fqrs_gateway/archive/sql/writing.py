"""Puts results into the archive. Anything may come twice, and versions in any order."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from fqrs_gateway.archive.entries import Entry
from fqrs_gateway.archive.people import patient_key
from fqrs_gateway.archive.query import Facts
from fqrs_gateway.archive.sql.database import Database, add_new, digest, storable
from fqrs_gateway.archive.sql.kinds import NEEDS_REVIEW, kind_of
from fqrs_gateway.archive.sql.schema import (
    earlier_versions,
    erased,
    frames,
    lookups,
    merges,
    names,
    results,
    traces,
)
from fqrs_shared.codec import decode_result
from fqrs_shared.identifiers import Merge


class Writer:
    def __init__(self, database: Database) -> None:
        self._database = database

    def write(self, entries: Sequence[Entry]) -> None:
        """All in one transaction."""
        if not entries:
            return
        ecg_ids = [each.result.ecg_id for each in entries]
        with self._database.writing() as connection:
            seen = set(connection.scalars(select(results.c.ecg_id).where(results.c.ecg_id.in_(ecg_ids))))
            gone = {
                row.ecg_id: row.at
                for row in connection.execute(select(erased).where(erased.c.ecg_id.in_(ecg_ids)))
            }
            new, again = list[Entry](), list[Entry]()
            for entry in entries:
                if entry.scored_at > gone.get(entry.result.ecg_id, 0):
                    (again if entry.result.ecg_id in seen else new).append(entry)
                    seen.add(entry.result.ecg_id)
            _add(connection, new)
            for entry in again:
                _revise(connection, entry)
            named = {("cart", each.cart) for each in entries}
            named |= {("detector", name) for each in entries for name in each.result.detectors}
            add_new(connection, names, [{"kind": kind, "name": storable(name)} for kind, name in named])

    def merge(self, timed: Sequence[tuple[Merge, float]]) -> None:
        rows = [
            {
                "digest": digest(merge.model_dump_json().encode()),
                "at": at,
                "surviving_key": patient_key(merge.surviving),
                "merged_key": patient_key(merge.merged),
                "merge": merge.model_dump_json(),
            }
            for merge, at in timed
        ]
        if rows:
            with self._database.writing() as connection:
                add_new(connection, merges, rows)

    def mark_reviewed(self, ecg_ids: Sequence[str], **patience: float) -> None:
        if ecg_ids:
            marked = update(results).values(kind=results.c.kind.bitwise_and(~NEEDS_REVIEW))
            with self._database.writing(**patience) as connection:
                connection.execute(marked.where(results.c.ecg_id.in_(list(map(storable, ecg_ids)))))


def _row(entry: Entry, facts: Facts) -> dict[str, Any]:
    return {
        "ecg_id": entry.result.ecg_id,
        "version": entry.result.version,
        "scored_at": entry.scored_at,
        "transport": entry.transport,
        "cart": entry.cart,
        "kind": kind_of(facts, entry.needs_review and entry.result.data_kind == "patient"),
        "retracted": entry.result.is_retracted,
        "family_name": facts.family_name,
        "given_name": facts.given_name,
    }


def _add(connection: Connection, entries: Sequence[Entry]) -> None:
    if not entries:
        return
    described = [(each, Facts.of(each.result, each.cart)) for each in entries]
    added = connection.execute(
        insert(results).returning(results.c.ecg_id, results.c.id), [_row(*each) for each in described]
    )
    ids = {row.ecg_id: row.id for row in added}
    connection.execute(insert(frames), [{"id": ids[x.result.ecg_id], "frame": x.frame} for x in entries])
    add_new(connection, traces, [_traces(ids[x.result.ecg_id], x) for x in entries if x.traces])
    keys = [{"key": key, "id": ids[each.result.ecg_id]} for each, facts in described for key in facts.keys]
    add_new(connection, lookups, keys)


def _traces(number: int, entry: Entry) -> dict[str, Any]:
    return {"id": number, "scored_at": entry.scored_at, "frame": entry.traces}


def _revise(connection: Connection, entry: Entry) -> None:
    held = select(results.c.id, results.c.version, results.c.scored_at, frames.c.frame)
    held = held.join(frames, frames.c.id == results.c.id).where(results.c.ecg_id == entry.result.ecg_id)
    old = connection.execute(held).one()
    if old.frame == entry.frame:
        add_new(connection, traces, [_traces(old.id, entry)] if entry.traces else [])
        return
    if (entry.result.version, entry.scored_at) < (old.version, old.scored_at):
        _set_aside(connection, old.id, entry.result.version, entry.scored_at, entry.frame)
        return
    _set_aside(connection, old.id, old.version, old.scored_at, old.frame)
    facts = Facts.of(entry.result, entry.cart)
    row = _row(entry, facts)
    if entry.result.revision:
        # An ECG stays its cart's, whoever corrects it.
        del row["transport"], row["cart"]
    connection.execute(update(results).where(results.c.id == old.id).values(row))
    connection.execute(update(frames).where(frames.c.id == old.id).values(frame=entry.frame))
    connection.execute(delete(lookups).where(lookups.c.id == old.id))
    add_new(connection, lookups, [{"key": key, "id": old.id} for key in facts.keys])
    if not entry.result.is_retracted and (entry.traces or not _has_same_signal(old.frame, entry)):
        connection.execute(delete(traces).where(traces.c.id == old.id))
        add_new(connection, traces, [_traces(old.id, entry)] if entry.traces else [])


def _set_aside(connection: Connection, number: int, version: int, scored_at: float, frame: bytes) -> None:
    row = {"id": number, "digest": digest(frame), "version": version, "scored_at": scored_at, "frame": frame}
    add_new(connection, earlier_versions, [row])


def _has_same_signal(frame: bytes, entry: Entry) -> bool:
    earlier, later = decode_result(frame), entry.result
    return bool(later.beats) and (earlier.beats, earlier.fqrs) == (later.beats, later.fqrs)

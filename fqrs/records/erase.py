"""`fqrs erase`. Redis goes first and the archive last, so a run that fails can simply be repeated."""

from dataclasses import dataclass

from fqrs.embedded.data_folder import DataFolder
from fqrs.records import RecordsError, redis_files
from fqrs.records.finding import Holdings, announced
from fqrs_gateway.archive import Records
from fqrs_gateway.archive.cached_labels import CachedLabels
from fqrs_shared.identifiers import Merge
from fqrs_shared.store import Store, StoreUnavailableError, translated_errors
from fqrs_shared.store.archiving import UNANNOUNCED
from fqrs_shared.store.results import UNIDENTIFIED


@dataclass(frozen=True)
class Erasure:
    # Where the patient's data may still be, as sentences.
    out_of_reach: list[str]
    # False if files that should have been cleared were not.
    is_complete: bool


def erase(
    records: Records, held: Holdings, folder: DataFolder | None, actor: str, reference: str | None
) -> Erasure:
    store, ecg_ids, misfiled = records.store, sorted(held.ecg_ids), sorted(held.misfiled)
    counts = f"{len(ecg_ids)} ECGs, {len(held.letters)} dead letters"
    store.audit.record(actor, "erase_patient", f"{reference}: {counts}" if reference else counts)
    for ecg_id in ecg_ids:
        store.audit.record(actor, "erase_ecg", ecg_id)
    erased_at = _erase_cached(store, held)
    if records.archive:
        records.archive.remover.erase(ecg_ids, misfiled, held.merges, erased_at)
    remains, is_complete = [], True
    try:
        redis_files.rewrite(store)
    except (StoreUnavailableError, RecordsError) as error:
        remains.append(f"Redis's files: have it run BGREWRITEAOF, and BGSAVE if it keeps snapshots. {error}")
        is_complete = False
    if records.archive and (left := records.archive.remover.scrub()):
        remains.append(left)
    if records.archive is None:
        remains.append("Any archive that was turned off. Erase again with its FQRS_DATABASE_URL.")
    elif folder and folder.archive_file.exists() and folder.archive_file != records.archive.database.file:
        remains.append(f"{folder.archive_file}, an archive that is no longer in use.")
    if folder:
        # Left by a backup that was killed.
        (folder.path / "redis" / "dump.rdb").unlink(missing_ok=True)
    return Erasure([*remains, *_out_of_reach(held, folder)], is_complete)


def _erase_cached(store: Store, held: Holdings) -> float:
    """Returns the time by Redis's clock."""
    indexes = ["all", "review", UNIDENTIFIED, UNANNOUNCED, *held.indexes]
    whose = {"ecg_ids": sorted(held.ecg_ids), "unscored": sorted(held.misfiled), "indexes": indexes}
    store.archiving.erase(**whose, entries=[], letters=held.letters)
    # Only now, since a worker may have finished one of them meanwhile.
    entries = [entry for entry, ecg_id, _ in announced(store) if ecg_id in held.ecg_ids]
    store.archiving.erase(**whose, entries=entries, letters=[])
    for ecg_id in held.labelled:
        CachedLabels(store).remove(ecg_id)
    notes = store.archiving.notes()
    store.archiving.drop_notes(
        [x for x in notes if x.kind == "merge" and Merge.model_validate_json(x.text) in held.merges]
    )
    for patient in held.numbers:
        store.amendments.forget(patient.id or "")
    with translated_errors():
        for search in store.redis.scan_iter(Store.key("search", "*"), count=1_000):
            store.redis.delete(search)
        seconds, microseconds = store.redis.time()
    return float(seconds + microseconds / 1e6)


def _out_of_reach(held: Holdings, folder: DataFolder | None) -> list[str]:
    broker = f"The broker's files in {folder.path / 'broker'}" if folder else "The MQTT broker's files"
    places = [
        "Results that were delivered: in the EHR, and wherever it passed them on.",
        f"{broker}: messages that nobody has collected, and those that it has yet to overwrite.",
        "Backups, exports, downloaded reports, and the carts' and the watched folder's own files.",
        "ECGs that came without this id, or under one that no ADT^A40 joined to it.",
        "The files of Redis's replicas, and freed blocks of any disk.",
    ]
    if folder and any((salvage := folder.path / "salvage").glob("*")):
        places.append(f"{salvage}, which has pieces of damaged files. Delete them once they are of no use.")
    if held.doubtful_letters:
        places.append(
            "Dead letters in which the id occurs, but which may be another patient's. Look at them, and use "
            f"`fqrs dead-letters purge`: {' '.join(held.doubtful_letters)}"
        )
    if held.namesakes:
        places.append(
            f"{held.namesakes} ECGs under this id with another authority or none, or in other letter case."
        )
    if held.unreadable:
        places.append(f"{held.unreadable} values in Redis that are damaged or from a later fqrs.")
    return places

"""`fqrs export`: the archive's results, in the formats of `fqrs score`."""

import os
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from fqrs.batch.rows import Format, Layout
from fqrs.records import RecordsError
from fqrs.records.times import Span
from fqrs_gateway.archive.people import is_one_record, patient_key
from fqrs_shared.codec import decode_result
from fqrs_shared.identifiers import Merge
from fqrs_shared.record_numbers import Site
from fqrs_shared.result import Result

if TYPE_CHECKING:
    from fqrs_gateway.archive.sql import Archive


def export(
    archive: "Archive", span: Span, output_format: Format, stream: BinaryIO, merges_at: Site | None = None
) -> Counter[str]:
    """Counts `written`, `retracted` and `merged`. With a site, a merged patient has the surviving id."""
    layout, counts = Layout(output_format, tuple(archive.lists.names("detector"))), Counter[str]()
    refile = _refiler(archive.results.merges(), merges_at) if merges_at else lambda result: result
    stream.write(layout.header.encode())
    for _, frame in archive.results.between(*span):
        if (result := decode_result(frame)).is_retracted:
            counts["retracted"] += 1
            continue
        refiled = refile(result)
        stream.write(layout.render(Path(result.ecg_id), refiled).encode())
        counts["written"] += 1
        counts["merged"] += refiled is not result
    return counts


@contextmanager
def whole_file(path: Path | None, overwrite: bool) -> Iterator[BinaryIO]:
    """A private file that gets its name only once it is complete. Standard output if `path` is None."""
    if path is None or (path.exists() and not path.is_file()):
        with open(path or sys.stdout.fileno(), "wb", closefd=path is not None) as stream:
            yield stream
        return
    if path.exists() and path.stat().st_size and not overwrite:
        raise RecordsError(f"{path} exists. Add --overwrite to replace it.")
    if not (path := path.resolve()).parent.is_dir():
        raise RecordsError(f"There is no folder {path.parent}.")
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".partial")
    try:
        with os.fdopen(descriptor, "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(descriptor)
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


def _refiler(merges: list[Merge], site: Site) -> Callable[[Result], Result]:
    onward: dict[str, list[tuple[int, Merge]]] = defaultdict(list)
    for age, merge in enumerate(merges):
        onward[patient_key(merge.merged)].append((age, merge))

    def refile(result: Result) -> Result:
        patient, followed = result.patient, dict[int, Merge]()
        while steps := [
            x for x in onward.get(patient_key(patient), ()) if is_one_record(x[1].merged, patient, site)
        ]:
            age, merge = steps[-1]
            if age in followed:
                # In a circle of merges, the latest says who survives.
                circle = list(followed)[list(followed).index(age) :]
                patient = followed[max(circle)].surviving
                break
            followed[age], patient = merge, merge.surviving
        if not followed or is_one_record(patient, result.patient, site):
            return result
        return result.model_copy(update={"patient": result.patient.filed_under(patient.identifier)})

    return refile

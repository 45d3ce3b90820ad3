"""A file that holds a cohort becomes one source for each record, named `FILE#N`."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Final

from fqrs.batch.pool import Crashed, Pool
from fqrs.batch.sources import Source
from fqrs_gateway.formats import Hints, read_file
from fqrs_gateway.formats.arrays.cohort import Cohort
from fqrs_gateway.formats.files import (
    holds_arrays,
    is_header_name,
    numbered_record,
    open_cohort,
    record_header,
)
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_shared.record_numbers import ANY_SITE
from fqrs_shared.recording import Recording

_TIMEOUT_S: Final = 120.0


def by_record(sources: Iterable[Source], hints: Hints) -> Iterator[Source]:
    # A child counts the records, since a damaged file can hang the HDF5 library.
    with Pool(partial(_record_count, hints=hints), 1, _TIMEOUT_S) as counter:
        for source in sources:
            count = next(counter.map([source.path]))[1] if _may_be_cohort(source.path) else 1
            if isinstance(count, Crashed) or count == 1:
                yield source
            else:
                yield from (Source(Path(f"{source.path}#{index}"), named=True) for index in range(count))


class Reader:
    """Reads as `read_file` does, but keeps a cohort's file open from one record to the next."""

    def __init__(self, hints: Hints) -> None:
        self._hints, self._site = hints, Hl7Settings.load().site
        self._open: tuple[Path, Cohort] | None = None

    def read(self, path: Path) -> Recording:
        """Of a patient's several ids, the one that the service would choose."""
        recording = self._read(path)
        if self._site == ANY_SITE:
            return recording
        return recording.with_meta(patient=self._site.identify(recording.meta.patient))

    def _read(self, path: Path) -> Recording:
        numbered = numbered_record(path)
        if self._open and (not numbered or self._open[0] != numbered[0]):
            self.close()
        if not numbered:
            return read_file(path, self._hints)
        self._open = self._open or (numbered[0], open_cohort(numbered[0], self._hints))
        return self._open[1].record(numbered[1])

    def close(self) -> None:
        if self._open:
            self._open[1].close()
            self._open = None


def _may_be_cohort(path: Path) -> bool:
    try:
        return not is_header_name(path.name) and holds_arrays(path) and not record_header(path)
    except OSError:
        return False


def _record_count(path: Path, hints: Hints) -> int:
    """1 also for a file that cannot be opened as a cohort: reading it then gives the reason."""
    try:
        with open_cohort(path, hints) as cohort:
            return len(cohort)
    except Exception:
        return 1

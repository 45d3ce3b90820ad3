"""What `score` and `backfill` share: which sources are still to do, and what becomes of each outcome."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fqrs.batch.cohorts import by_record
from fqrs.batch.output import BatchError, IfExists, Output, open_output
from fqrs.batch.progress import Progress
from fqrs.batch.rows import Format, Layout
from fqrs.batch.sources import Source, find_sources
from fqrs_gateway.formats import NO_HINTS, Hints
from fqrs_shared.result import ModelId, Result


@dataclass(frozen=True)
class Request:
    paths: Sequence[Path]
    format: Format
    output: Path | None = None
    if_exists: IfExists = "refuse"
    hints: Hints = NO_HINTS


class Run:
    def __init__(self, request: Request, output: Output) -> None:
        self.output = output
        self._request = request
        self.progress = Progress(self._all_sources())

    def _all_sources(self) -> Iterator[Source]:
        return by_record(find_sources(self._request.paths, self._request.output), self._request.hints)

    def sources(self) -> Iterator[Source]:
        for source in self._all_sources():
            if self.output.has(source.path):
                self.progress.resumed += 1
                self.progress.update()
            else:
                yield source

    def record(self, path: Path, result: Result) -> None:
        self.write(result.status, self.output.layout.render(path, result))

    def write(self, status: str, text: str) -> None:
        if self._request.output is None:
            self.progress.clear()
        self.output.write(text)
        self.progress.add(status)


@contextmanager
def start_run(
    request: Request, layout: Layout, model: ModelId | None = None, reference: str | None = None
) -> Iterator[Run]:
    with open_output(request.output, layout, request.if_exists, model, reference) as output:
        run = Run(request, output)
        try:
            yield run
        except KeyboardInterrupt:
            run.progress.summarise()
            if request.output and request.format != "table":
                run.progress.say("Interrupted. Run the same command with --resume to go on.")
            raise
        finally:
            run.progress.clear()
        run.progress.summarise()
        if not run.progress.statuses and not run.progress.resumed:
            raise BatchError("No ECG was found.")

"""What the user asks of a cohort."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fqrs_shared.result import Result


@dataclass(frozen=True)
class Join:
    scores: Path
    # A result as the columns of `fqrs score --format csv`.
    flatten: Callable[[Result], Mapping[str, object]]
    match: str = "patient"
    id_column: str | None = None
    # first, last, baseline or nearest: which ECG counts where there are several.
    pick: str | None = None
    ignore_leading_zeros: bool = False


@dataclass(frozen=True)
class Question:
    """What to analyse. The names are columns."""

    table: Path
    time: str | None
    event: str
    markers: Sequence[str]
    event_value: str | Sequence[str] | None = None
    horizon: float | None = None
    cuts: Sequence[str] = ()
    log2: Sequence[str] = ()
    linear: Sequence[str] = ()
    subgroups: Sequence[str] = ()
    join: Join | None = None

    start: str | None = None
    # Columns or a fixed date. For each patient, the first that is filled counts.
    end: Sequence[str] = ()
    time_unit: str | None = None
    date_format: str | None = None
    # censored or unknown: what a blank event means.
    blank_means: str | None = None
    # Values of the event's column, or columns of their own.
    competing: Sequence[str] = ()

    adjust: Sequence[str] = ()
    strata: Sequence[str] = ()
    categorical: Sequence[str] = ()
    # COLUMN=CATEGORY
    references: Sequence[str] = ()

    # As in Join, for a table that holds its own ECGs.
    id_column: str | None = None
    pick: str | None = None
    ecg_date: str | None = None
    ecg_window_days: float | None = None
    independent_rows: bool = False

    @property
    def event_values(self) -> Sequence[str]:
        return [self.event_value] if isinstance(self.event_value, str) else self.event_value or ()

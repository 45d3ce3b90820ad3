"""What a gateway knows about an ECG besides its result. The analysis sees one recording, and none of this."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final


@dataclass(frozen=True)
class Verdict:
    reader: str
    text: str
    # Whether each lead is notched; None where the reader could not tell.
    leads: Mapping[str, bool | None]


@dataclass(frozen=True)
class Remarks:
    # Why this is no ordinary result: retracted, corrected, unidentified or test data. The gravest is first.
    standing: tuple[str, ...] = ()
    # What changed since the patient's previous ECG.
    changes: tuple[str, ...] = ()
    verdicts: tuple[Verdict, ...] = ()

    @property
    def notes(self) -> list[tuple[str, str]]:
        """A label and its text, for beside the model's headline."""
        notes = [(f"Read by {each.reader}", each.text) for each in self.verdicts]
        return [*notes, ("Since the previous ECG", " ".join(self.changes))] if self.changes else notes


NO_REMARKS: Final = Remarks()

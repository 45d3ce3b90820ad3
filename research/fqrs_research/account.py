"""What a study read, what it used as what, and whom it left out. Every report opens with it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from fqrs_research.errors import some
from fqrs_research.report import Findings, Section


@dataclass
class Account:
    notes: list[str] = field(default_factory=list)
    columns: list[Findings] = field(default_factory=list)
    unused_columns: list[str] = field(default_factory=list)
    left_out: list[Findings] = field(default_factory=list)

    @classmethod
    def of(cls, notes: "Account | list[str] | None") -> "Account":
        """For a caller that wants only the notes, or nothing."""
        return notes if isinstance(notes, Account) else cls([] if notes is None else notes)

    def use(self, column: str, role: str, reading: str = "") -> None:
        entry = {"column": column, "used_as": role, "read_as": reading}
        if entry not in self.columns:
            self.columns.append(entry)

    def pass_over(self, headings: Iterable[str]) -> None:
        """Records those of a table's `headings` that nothing has used."""
        known = {entry["column"] for entry in self.columns}.union(self.unused_columns)
        self.unused_columns += [heading for heading in headings if heading not in known]

    def leave_out(self, reason: str, who: Iterable[str]) -> None:
        """`reason` is the start of a sentence, such as "Patients left out for a blank time"."""
        names = sorted(who, key=lambda name: (len(name), name))
        entry = {"reason": reason, "count": len(names), "who": names}
        if names and entry not in self.left_out:
            self.left_out.append(entry)
            self.notes.append(f"{reason}: {len(names)} ({some(names)}).")

    def findings(self) -> Findings:
        return {"columns": self.columns, "unused_columns": self.unused_columns, "left_out": self.left_out}


def opening(summary: str, read: Findings) -> Section:
    """`read` is an account's findings. Columns that were used alike share a row."""
    alike: dict[tuple[str, str], list[str]] = {}
    for entry in read["columns"]:
        alike.setdefault((entry["used_as"], entry["read_as"]), []).append(entry["column"])
    if read["unused_columns"]:
        alike["not used", ""] = read["unused_columns"]
    rows = [
        {"Column": ", ".join(columns), "Used as": role, "Read as": reading}
        for (role, reading), columns in alike.items()
    ]
    return Section("What was read", summary + ("" if read["left_out"] else " Nobody was left out."), rows)

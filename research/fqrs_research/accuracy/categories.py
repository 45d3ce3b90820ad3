"""How often each headline is raised in normal ECGs, infarcts and conduction patterns."""

import re
from collections.abc import Callable, Sequence
from typing import Final

from scipy.stats import binomtest

from fqrs_research.accuracy.cells import share
from fqrs_research.accuracy.cohorts import Cohorts
from fqrs_research.accuracy.reference import Record, Reference, Rows
from fqrs_shared.result import Result

# Null stands for undetermined.
Finding = Callable[[Result], bool | None]


def _category(field: str, alarm: str) -> Finding:
    def finding(result: Result) -> bool | None:
        category = getattr(result.interpretation, field)
        return None if category == "undetermined" else bool(category == alarm)

    return finding


def any_region(result: Result) -> bool | None:
    present = [region.present for region in result.fqrs.regions.values()]
    return True if True in present else None if None in present else False


is_abnormal: Final = _category("fragmentation", "abnormal")
is_high: Final = _category("micro_fragmentation", "high")

_COLUMNS: Final[dict[str, Finding]] = {
    "`undetermined`": lambda result: is_abnormal(result) is None,
    "`high`": is_high,
    "A region `present`": any_region,
    "Macro-fragmentation": lambda result: result.flags.macro_fragmentation,
    "Above 3.5%": lambda result: result.micro_fragmentation.abnormal,
}
# As PTB-XL, Chapman-Shaoxing and LUDB spell them.
_BLOCKS: Final = {
    "Right bundle branch block": (r"\bC?RBBB\b|Complete right bundle", "right_bundle_branch_block"),
    "Left bundle branch block": (r"\bC?LBBB\b|Complete left bundle", "left_bundle_branch_block"),
}


def count_headlines(reference: Reference, cohorts: Cohorts) -> Rows:
    def normal(records: Sequence[Record], prefix: str = "") -> list[Record]:
        return [each for each in records if each.facts["normal"] == "1" and each.name.startswith(prefix)]

    sets = {
        "PTB-XL": normal(reference.records, "ptbxl"),
        "Chapman-Shaoxing": normal(reference.records, "chapman"),
        "SaMi-Trop": normal(cohorts.get("samitrop", ())),
    }
    infarcts = [each for each in reference.records if "MI" in each.facts["classes"].split("|")]
    held_out = {
        "**Normal, all hospitals**": [each for records in sets.values() for each in records],
        **{f"Normal, {name}": records for name, records in sets.items()},
        "**Infarct, PTB-XL**": infarcts,
    }
    everyone = {
        "Normal, SaMi-Trop": sets["SaMi-Trop"],
        "Infarct, PTB-XL": infarcts,
        "Athletes": cohorts.get("athletes", ()),
        "PTB healthy controls": [
            e for e in cohorts.get("ptb", ()) if e.facts["diagnosis"] == "Healthy control"
        ],
        "MIMIC inpatients": cohorts.get("mimic", ()),
    }
    groups = [(name, "Held out", [e for e in records if e.held_out]) for name, records in held_out.items()]
    groups += [(name, "All", list(records)) for name, records in everyone.items()]
    return [_headline_row(name, which, records) for name, which, records in groups if records]


def _headline_row(name: str, which: str, records: Sequence[Record]) -> dict[str, str]:
    abnormal = _count(is_abnormal, records)
    cell = share(abnormal, len(records))
    patients = len({each.facts["patient"] for each in records})
    # An interval for independent ECGs would flatter a set that has several of each patient.
    if patients > 0.9 * len(records):
        low, high = binomtest(abnormal, len(records)).proportion_ci()
        cell += f" ({100 * low:.1f}–{100 * high:.1f})"
    return {
        "ECGs": name,
        "Patients": f"{which}: {patients}",
        "Count": str(len(records)),
        "`abnormal`": cell,
    } | {heading: share(_count(finding, records), len(records)) for heading, finding in _COLUMNS.items()}


def _count(finding: Finding, records: Sequence[Record]) -> int:
    return sum(finding(each.result) is True for each in records)


def count_patterns(reference: Reference) -> Rows:
    groups = {
        name: ([each for each in reference.records if re.search(spelling, each.facts["diagnoses"])], pattern)
        for name, (spelling, pattern) in _BLOCKS.items()
    }
    groups["Paced"] = ([each for each in reference.records if each.facts["paced"] == "1"], "paced")
    return [
        {
            "The source says": name,
            "ECGs": str(len(records)),
            "Named so": share(sum(_pattern(each).endswith(pattern) for each in records), len(records)),
            "`abnormal`": share(_count(is_abnormal, records), len(records)),
            "`high`": share(_count(is_high, records), len(records)),
        }
        for name, (records, pattern) in groups.items()
        if records
    ]


def _pattern(record: Record) -> str:
    interpretation = record.result.interpretation
    return (interpretation.conduction if interpretation else None) or ""

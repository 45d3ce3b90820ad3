"""Which columns of a label sheet hold labels, whose they are, and what a dash in them means."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Final, NamedTuple

from fqrs_research.errors import StudyError
from fqrs_research.lead_names import lead_named
from fqrs_research.tables import DASHES, Column, Table, heading_key, level_key

READER_HEADINGS: Final = ("reader", "rater", "observer", "annotator")
LIST_HEADINGS: Final = ("fragmented_leads", "fqrs_leads")
_LABEL_HEADINGS: Final = ("label", "fragmented", "fqrs", "fragmentation")
_READER: Final = re.compile(rf"(?i)({'|'.join(READER_HEADINGS)})(s?)[\W_]*([^\W_]*)")
# What a column may say about the readers or their labels, without being one of them.
_ABOUT_READERS: Final = re.compile(
    r"(dis)?agree|consens|concord|discord|major|unanim|final|match|same|diff|comment|note|remark|confid|"
    r"certain|sure|qualit|count|total|sum$|mean$|number|name|initials|id$|date|time|kappa"
)
_NO: Final = re.compile(r"0(\s*(/|of)\s*\d+)?|no?|f|false|absent|normal|neg(ative)?|none")


class LabelColumn(NamedTuple):
    heading: str
    # None where each row names its lead, or lists its leads.
    lead: str | None = None
    # Empty unless the heading names the reader.
    reader: str = ""


def label_columns(table: Table) -> list[LabelColumn]:
    if table.find("lead"):
        pooled = table.find("votes", *_LABEL_HEADINGS)
        columns = [LabelColumn(pooled)] if pooled else _reader_columns(table)
    elif listed := table.find(*LIST_HEADINGS):
        columns = [LabelColumn(listed)]
    else:
        columns = _lead_columns(table)
    if not columns:
        raise StudyError(
            f"{table.path} needs a column for each lead, or a lead column with label, with votes and "
            f"readers, or with reader_1, reader_2 and so on. It has: {', '.join(table.columns)}."
        )
    return columns


def readers_of(table: Table, column: LabelColumn) -> list[str]:
    """Who gave each row's label; empty where the sheet does not say."""
    named = table.find(*READER_HEADINGS)
    if not named:
        return [column.reader] * len(table.lines)
    spelt = {level_key(level): level for level in table.levels(named)}
    return [f"{spelt.get(level_key(text), '')} {column.reader}".strip() for text in table.texts(named)]


def settle_dashes(
    table: Table, columns: Sequence[LabelColumn], stated: str | None, blank_is_absent: bool, notes: list[str]
) -> Table:
    """A dash is a minus in a sheet with pluses, and unread from a reader who writes 0. Not both."""
    cells = {
        c.heading: list(zip(readers_of(table, c), table.columns[c.heading].written, strict=True))
        for c in columns
    }
    distinct = {cell for found in cells.values() for cell in found}
    has_plus = any(text == "+" for _, text in distinct)
    write_no = {reader for reader, text in distinct if _NO.fullmatch(level_key(text))}
    settled, counts = dict(table.columns), {"absent": 0, "unread": 0}
    for heading, found in cells.items():
        texts = list(table.texts(heading))
        for row, (reader, written) in enumerate(found):
            if written not in DASHES:
                continue
            if not (stated or blank_is_absent) and has_plus == (reader in write_no):
                raise StudyError(
                    f"{table.path}, line {table.lines[row]}, column {heading}: {written!r} could mean not "
                    "fragmented, or not read. Pass --dash-means absent or --dash-means unread."
                )
            meaning = stated or ("absent" if has_plus or blank_is_absent else "unread")
            texts[row] = "0" if meaning == "absent" else "-"
            counts[meaning] += 1
        settled[heading] = Column(texts, [written for _, written in found])
    notes += [
        f"In {table.path.name}, dashes taken as {'not fragmented' if meaning == 'absent' else 'not read'}: "
        f"{count}."
        for meaning, count in counts.items()
        if count
    ]
    return replace(table, columns=settled)


def _split_reader(heading: str) -> tuple[str | None, str]:
    """The reader that a heading names ("" for none), and its other words. None if it is about the readers."""
    if not (match := _READER.search(heading)):
        return "", heading
    rest = heading[: match.start()] + heading[match.end() :]
    # The s is a plural in readers_agree, and a name's first letter in ReaderSmith.
    plural = match[2] and (
        not match[0][len(match[1]) + 1 :][:1].isalpha() or _ABOUT_READERS.match(match[3].lower())
    )
    name = match[2] + match[3]
    if plural or not name or _ABOUT_READERS.match(name.casefold()):
        return None, rest
    return f"{match[1].casefold()} {name.casefold()}", rest


def _reader_columns(table: Table) -> list[LabelColumn]:
    columns = []
    for heading in table.columns:
        reader, rest = _split_reader(heading)
        if reader and heading_key(rest) in ("", *_LABEL_HEADINGS):
            columns.append(LabelColumn(table.require(heading), None, reader))
        elif (
            reader
            and heading_key(heading).startswith(READER_HEADINGS)
            and not _ABOUT_READERS.search(rest.lower())
        ):
            columns.append(LabelColumn(table.require(heading), None, heading.casefold()))
    _refuse_odd_readers(table, columns)
    return columns


def _lead_columns(table: Table) -> list[LabelColumn]:
    """V3, or one reader's column for it: V3_reader1, Rater B V3."""
    columns: list[LabelColumn] = []
    for heading in table.columns:
        reader, rest = _split_reader(heading)
        if reader is None or not (lead := lead_named(rest)):
            continue
        for other in columns:
            if other.lead == lead and (other.reader == reader or not (other.reader and reader)):
                raise StudyError(
                    f"In {table.path}, {other.heading} and {heading} could each be the label of lead {lead}. "
                    "Name the one that is not with --ignore-column."
                )
        columns.append(LabelColumn(table.require(heading), lead, reader))
    _refuse_odd_readers(table, columns)
    return columns


def _refuse_odd_readers(table: Table, columns: Sequence[LabelColumn]) -> None:
    """Beside reader_1 and reader_2, a reader_something is as likely a remark as a third reader."""
    named = [column for column in columns if column.reader]
    odd = [column.heading for column in named if not re.fullmatch(r"\w+ (\d+|\w)", column.reader)]
    if odd and len(odd) < len(named):
        raise StudyError(
            f"In {table.path}, is {odd[0]} a reader? If so, number it like the others. If not, pass "
            f"--ignore-column {odd[0]}."
        )

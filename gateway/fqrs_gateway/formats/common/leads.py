"""Recognises the 12 standard leads under the names and codes that producers give them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Final

from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import CHEST_LEADS, INDEPENDENT_LEADS, LEAD_BY_NUMBER, LIMB_LEADS, STANDARD_LEADS

_MDC_LEAD_BASE: Final = 131_072
_MDC_WAVEFORM_BASE: Final = 131_328
# DICOM CID 3001: right-sided, posterior, Frank, -aVR, Nehb, modified chest and EASI leads.
_OTHER_LEAD_NUMBERS: Final = (*range(9, 31), *range(65, 73), *range(91, 111), *range(131, 135))
# SNOMED CT's lead sites for I, II and V1 to V6.
_SNOMED_SITES: Final = (
    "272729005", "272730000", "257475007", "257476008", "257477004", "257478009", "257479001", "257480003",
)  # fmt: skip


def _codes(number: int) -> tuple[str, ...]:
    return f"5.6.3-9-{number}", f"2:{number}", str(_MDC_LEAD_BASE + number), str(_MDC_WAVEFORM_BASE + number)


_BY_NAME: Final = {lead.lower(): lead for lead in STANDARD_LEADS}
_BY_CODE: Final = {
    code: lead
    for number, lead in LEAD_BY_NUMBER.items()
    for code in (*_codes(number), f"mdc_ecg_lead_{lead.lower()}", f"mdc_ecg_elec_potl_{lead.lower()}")
} | dict(zip(_SNOMED_SITES, INDEPENDENT_LEADS, strict=True))
_BY_LOCAL_NAME: Final = {f"c{lead[1]}": lead for lead in CHEST_LEADS} | {
    f"{prefix}{numeral}": "I" * number
    for number in (1, 2, 3)
    for prefix in ("d", "l", "lead")
    for numeral in (str(number), "i" * number)
}
_OTHER_CODES: Final = frozenset(code for number in _OTHER_LEAD_NUMBERS for code in _codes(number))
_OTHER_NAME: Final = re.compile(r"(?:mdcecg(?:lead|elecpotl))?(?:v[1-9]r|v[7-9]|avrneg)")
_DECORATION: Final = re.compile(
    r"^(?:ecg|ekg)?(?:leadsite|lead|ableitung|abl|derivation|derivacion|derivazione|derivacao|afleiding)?"
    r"|(?:lead)?(?:\((?:einthoven|goldberger|wilson)\)|,augmentedvoltage,\w+)?$"
)
_REFERENCE: Final = re.compile(r"\s*-\s*(?:ref|wct)$")
_INVERTED: Final = re.compile(
    r"^[-−–]|[\s_][-−–]\w|[-−–]$|\([-−–]\)|(?:\b|_)(?:neg|negative|inv|inverted|minus)(?:\b|_)"
)
_DIFFERENCE: Final = re.compile(r"i\s*-\s*i")
_NUMBERED: Final = re.compile(r"(?:ecg|ekg)?(lead|[vcld])(\d{1,5})")
_SCALP_ELECTRODE: Final = re.compile(r"eeg.*|(?:[cfp]z|fp[12z]|f[3478]|p[34]|o[12]|t[3-8])(?:[am][12])?")
_LONGEST_NAME: Final = 64
_LEFT_OUT: Final = re.compile(r"-|_|skip|time|index|v?[xyz]", re.IGNORECASE)


def canonical_lead(name: str) -> str | None:
    """The standard name for `ii`, `Lead II`, `DII`, `MDC_ECG_LEAD_II` or `131330`; None for any other lead.

    Leads that merely resemble a standard one, such as -aVR, V3R and MLII, are other leads.
    """
    return _recognise(name[: 4 * _LONGEST_NAME])


def is_other_lead(name: str) -> bool:
    """Whether it positively names a lead beyond the twelve. An unknown name says nothing."""
    plain = _plain(name)
    if plain in _OTHER_CODES or _OTHER_NAME.fullmatch(_DECORATION.sub("", _compact(plain))):
        return True
    return bool(_INVERTED.search(plain) and _lookup(re.sub(r"[−–]|neg\w*|inv\w*|minus|[()]", "", plain)))


def agreed_lead(names: Sequence[str]) -> str | None:
    """The lead of a channel that has several names, such as a code, its meaning and a label."""
    if len(names) == 1:
        return canonical_lead(names[0])
    named = {name: lead for name in names if (lead := canonical_lead(name))}
    # Beside a code, "Lead 3" or "C3" may be the channel's number.
    firm = {name: lead for name, lead in named.items() if _numbering(name)[0] in ("", "v")} or named
    if any(map(is_other_lead, names)):
        return None
    if len(leads := list(dict.fromkeys(firm.values()))) > 1:
        raise RejectionError(
            "conflicting_lead",
            f"One channel is named both lead {leads[0]} and lead {leads[1]}: its code contradicts its label "
            f"({', '.join(repr(name[:40]) for name in firm)}).",
        )
    return leads[0] if leads else None


def false_names(names: Sequence[str]) -> set[str]:
    """Of all the channels' names, those that their company shows to be no leads.

    V1 to V12 and Lead 1 to Lead 8 count columns, and C3 beside Cz or V3 is an electrode on the scalp.
    """
    numbering = {name: _numbering(name) for name in names}
    leads = {name: lead for name in names if (lead := canonical_lead(name))}
    counting = {prefix for prefix, number in numbering.values() if _is_past_leads(prefix, number)}
    if any(lead in LIMB_LEADS and numbering[name][0] not in counting for name, lead in leads.items()):
        counting -= {"v", "c"}  # V7 is then a posterior lead.
    if set(CHEST_LEADS) <= {lead for name, lead in leads.items() if numbering[name][0] not in counting}:
        counting -= {"lead", "l", "d"}
    chest_by_c = {lead for name, lead in leads.items() if numbering[name][0] == "c"}
    if chest_by_c and (
        any(lead in CHEST_LEADS and numbering[name][0] != "c" for name, lead in leads.items())
        or (len(chest_by_c) < len(CHEST_LEADS) and chest_by_c <= {"V3", "V4"})
        or any(_SCALP_ELECTRODE.fullmatch(_compact(_plain(name))) for name in names)
    ):
        counting.add("c")
    return {name for name in leads if numbering[name][0] in counting}


def leads_of(names: Sequence[str]) -> list[str | None]:
    """The standard lead of each of an input's channels, judged together."""
    false = false_names(names)
    return [None if name in false else canonical_lead(name) for name in names]


def check_lead_list(names: Sequence[str]) -> None:
    """Of names that a person typed. An unknown one is more likely a slip than a lead to leave out."""
    leads = [lead for name in names if (lead := canonical_lead(name))]
    for name in names:
        if not (canonical_lead(name) or is_other_lead(name) or _LEFT_OUT.fullmatch(name)):
            raise RejectionError(
                "invalid_leads",
                f"{name[:40]!r} is not a lead. Separate the names by commas, with - for a column to skip.",
            )
    if repeated := [lead for lead in STANDARD_LEADS if leads.count(lead) > 1]:
        raise RejectionError("invalid_leads", f"The list of leads names {repeated[0]} twice.")
    if not leads:
        raise RejectionError("invalid_leads", "The list of leads names no standard lead.")


@lru_cache(maxsize=512)
def _recognise(name: str) -> str | None:
    plain = _plain(name)
    if plain in _BY_CODE:
        return _BY_CODE[plain]
    return None if _INVERTED.search(plain) or _DIFFERENCE.search(plain) else _lookup(plain)


def _lookup(plain: str) -> str | None:
    name = _compact(plain)
    bare = _DECORATION.sub("", name)
    return _BY_NAME.get(bare) or _BY_LOCAL_NAME.get(bare) or _BY_LOCAL_NAME.get(name)


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.strip("\0\t\r\n '\"")[:_LONGEST_NAME]).lower()
    if letters.isascii():
        return letters.strip()
    return "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf")).strip()


def _compact(plain: str) -> str:
    return re.sub(r"[\s_.:-]", "", _REFERENCE.sub("", plain))


def _numbering(name: str) -> tuple[str, int]:
    """`V10` as ("v", 10). The prefix is empty if the name is not of that form."""
    return _numbering_of(name[: 4 * _LONGEST_NAME])


@lru_cache(maxsize=512)
def _numbering_of(name: str) -> tuple[str, int]:
    compact = _compact(_plain(name))
    match = _NUMBERED.fullmatch(compact) or _NUMBERED.fullmatch(_DECORATION.sub("", compact))
    return (match[1], int(match[2])) if match else ("", 0)


def _is_past_leads(prefix: str, number: int) -> bool:
    return bool(prefix) and not 1 <= number <= (len(CHEST_LEADS) if prefix in ("v", "c") else 3)

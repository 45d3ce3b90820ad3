"""Recognises the 12 standard leads under the names and codes that producers give them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Final

from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import CHEST_LEADS, LEAD_BY_NUMBER, STANDARD_LEADS

_MDC_LEAD_BASE: Final = 131_072
_MDC_WAVEFORM_BASE: Final = 131_328

_BY_NAME: Final = {lead.lower(): lead for lead in STANDARD_LEADS}
_BY_CODE: Final = {
    code: lead
    for number, lead in LEAD_BY_NUMBER.items()
    for code in (
        f"5.6.3-9-{number}",
        f"2:{number}",
        str(_MDC_LEAD_BASE + number),
        str(_MDC_WAVEFORM_BASE + number),
        f"mdc_ecg_lead_{lead.lower()}",
        f"mdc_ecg_elec_potl_{lead.lower()}",
    )
}
_BY_LOCAL_NAME: Final = {f"c{lead[1]}": lead for lead in CHEST_LEADS} | {
    f"{prefix}{numeral}": "I" * number
    for number in (1, 2, 3)
    for prefix in ("d", "l", "lead")
    for numeral in (str(number), "i" * number)
}
_DECORATION: Final = re.compile(
    r"^(?:ecg|ekg)?(?:lead|ableitung|abl|derivation|derivacion|derivazione|derivacao|afleiding)?"
    r"|(?:lead)?(?:\((?:einthoven|goldberger|wilson)\))?$"
)
_LONGEST_NAME: Final = 64
_LEFT_OUT: Final = re.compile(r"-|_|skip|time|index|v?[xyz]|v[1-9]r|v[7-9]|-avr", re.IGNORECASE)


def canonical_lead(name: str) -> str | None:
    """The standard name for `ii`, `Lead II`, `DII`, `MDC_ECG_LEAD_II` or `131330`; None for any other lead.

    Leads that merely resemble a standard one, such as -aVR, V3R and MLII, are other leads.
    """
    return _recognise(name.strip("\0\t\r\n '\"")[:_LONGEST_NAME])


def check_lead_list(names: Sequence[str]) -> None:
    """Of names that a person typed. An unknown one is more likely a slip than a lead to leave out."""
    leads = [lead for name in names if (lead := canonical_lead(name))]
    if unknown := [name for name in names if not canonical_lead(name) and not _LEFT_OUT.fullmatch(name)]:
        problem = (
            f"{unknown[0][:40]!r} is not a lead. Separate the names by commas, with - for a column to skip."
        )
        raise RejectionError("invalid_leads", problem)
    if repeated := [lead for lead in STANDARD_LEADS if leads.count(lead) > 1]:
        raise RejectionError("invalid_leads", f"The list of leads names {repeated[0]} twice.")
    if not leads:
        raise RejectionError("invalid_leads", "The list of leads names no standard lead.")


@lru_cache(maxsize=512)
def _recognise(name: str) -> str | None:
    letters = unicodedata.normalize("NFKD", name).lower()
    name = "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf")).strip()
    if name in _BY_CODE:
        return _BY_CODE[name]
    if re.search(r"(?:^|[\s_])[-−]\w", name):
        return None
    name = re.sub(r"[\s_.:-]", "", name)
    bare = _DECORATION.sub("", name)
    return _BY_NAME.get(bare) or _BY_LOCAL_NAME.get(bare) or _BY_LOCAL_NAME.get(name)

"""Recognises the 12 standard leads under the names and codes that producers give them."""

import re
import unicodedata
from functools import lru_cache
from typing import Final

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


def canonical_lead(name: str) -> str | None:
    """The standard name for `ii`, `Lead II`, `DII`, `MDC_ECG_LEAD_II` or `131330`; None for any other lead.

    Leads that merely resemble a standard one, such as -aVR, V3R and MLII, are other leads.
    """
    return _recognise(name.strip("\0\t\r\n '\"")[:_LONGEST_NAME])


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

"""Finds the lead in a heading or a cell."""

import re
from typing import Final

from fqrs_shared.leads import STANDARD_LEADS

# French, Italian and Spanish sheets call the limb leads DI to DIII, or D1 to D3.
_LIMB_LEADS: Final = {f"d{name}": "I" * count for count in (1, 2, 3) for name in (count, "i" * count)}
_LEADS: Final = {lead.casefold(): lead for lead in STANDARD_LEADS} | _LIMB_LEADS
_FILLER: Final = re.compile(r"leads?|fqrs|score|[\W_]")


def lead_named(text: str) -> str | None:
    """Takes avf, Lead II, fqrs_V3 and their like."""
    return _LEADS.get(_FILLER.sub("", text.casefold()))

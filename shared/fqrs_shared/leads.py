"""The 12 standard leads, their regions and the identities between them."""

from typing import Final

STANDARD_LEADS: Final = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
LIMB_LEADS: Final = STANDARD_LEADS[:6]
CHEST_LEADS: Final = STANDARD_LEADS[6:]
INDEPENDENT_LEADS: Final = ("I", "II", *CHEST_LEADS)
SCORED_LEADS: Final = tuple(lead for lead in STANDARD_LEADS if lead != "aVR")

# Das et al. 2006.
REGIONS: Final = {
    "anterior": ("V1", "V2", "V3", "V4", "V5"),
    "lateral": ("I", "aVL", "V6"),
    "inferior": ("II", "III", "aVF"),
}

# Einthoven and Goldberger: each limb lead as weights of (I, II).
LIMB_WEIGHTS: Final = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}

# SCP-ECG numbers the leads. ISO/IEEE 11073 (MDC) and DICOM build their codes on those numbers.
LEAD_BY_NUMBER: Final = dict(enumerate(("I", "II", *CHEST_LEADS), 1)) | dict(
    enumerate(("III", "aVR", "aVL", "aVF"), 61)
)

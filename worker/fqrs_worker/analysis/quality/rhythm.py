"""What the reader must know about the rhythm."""

from typing import Final

import numpy as np

from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.beats.segmentation import Segmentation
from fqrs_worker.analysis.kernel import Floats, median, samples
from fqrs_worker.analysis.quality.findings import Found

# Median change from one RR interval to the next, over the median interval.
IRREGULAR_RR_CHANGE: Final = 0.1
USUAL_RATES_BPM: Final = (40.0, 150.0)
# A pacing spike comes in this stretch before the middle of a QRS: atrial ones early, ventricular ones late.
_PACED_WITHIN: Final = samples(400)


def check_rhythm(beats: Segmentation, rr_ms: Floats) -> Found:
    lead_time = beats.centres[:, None] - beats.spikes[:, 0]
    paced = ((lead_time > -samples(40)) & (lead_time < _PACED_WITHIN)).any(axis=1)
    if paced.sum() >= 2:
        yield Notice(
            code="paced_rhythm",
            message=f"{paced.sum()} of {paced.size} beats follow a pacing spike. The spikes were removed, "
            "but a paced QRS reflects the pacing site, and the model was not trained on paced beats.",
        )
    if odd := int((beats.whole & ~beats.used).sum()):
        yield Notice(
            code="ectopic_beats",
            message=f"{odd} of {beats.whole.sum()} beats were left out: ectopic or disturbed, they "
            "differ in shape.",
        )
    if len(rr_ms) >= 4 and median(np.abs(np.diff(rr_ms))) > IRREGULAR_RR_CHANGE * median(rr_ms):
        yield Notice(
            code="irregular_rhythm",
            message="The rhythm is irregular, as in atrial fibrillation or ectopy: QT and TCRT are "
            "less sure.",
        )
    if len(rr_ms) and not USUAL_RATES_BPM[0] <= (rate := 60_000 / rr_ms.mean()) <= USUAL_RATES_BPM[1]:
        yield Notice(code="extreme_heart_rate", message=f"At {rate:.0f} bpm, QT, QTc and TCRT are less sure.")

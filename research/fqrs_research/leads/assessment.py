"""What `fqrs train` and `fqrs evaluate` both report of a set of scores."""

from typing import Final

import numpy as np
from sklearn.metrics import cohen_kappa_score

from fqrs_research.arrays import Bools, Floats
from fqrs_research.leads.dataset import Dataset
from fqrs_research.leads.readers import reader_agreement
from fqrs_research.metrics import agreement
from fqrs_research.report import Findings
from fqrs_shared.leads import SCORED_LEADS

_CALIBRATION_EDGES: Final = np.linspace(0, 1, 11)
_KAPPA_THRESHOLDS: Final = np.arange(1, 100) / 100


def assess(dataset: Dataset, scores: Floats, seed: int) -> Findings:
    """`scores` is [repeat, row]."""
    share, unanimous = dataset.vote_share(), dataset.unanimous()

    def within(rows: Bools) -> Findings:
        return agreement(scores[:, rows], share[rows], dataset.patients[rows], seed)

    pooled, labels = scores[:, unanimous].ravel(), np.tile(share[unanimous] == 1, len(scores))
    return {
        "input": dataset.input,
        "data": {
            "label_sets": dataset.label_sets,
            "patients": len(set(dataset.patients)),
            "leads": len(share),
            "unanimous_leads": int(unanimous.sum()),
            "unmeasured_leads": dataset.unmeasured_leads,
        },
        "overall": within(np.ones(len(share), dtype=bool)),
        "by_qrs_width": {
            width: within(dataset.widths == width) for width in sorted(set(dataset.widths.tolist()))
        },
        "by_rhythm": {
            name: within(dataset.rhythms == name) for name in sorted(set(dataset.rhythms.tolist()))
        },
        "by_lead": {lead: within(dataset.leads == lead) for lead in SCORED_LEADS if lead in dataset.leads},
        "by_label_set": by_label_set(dataset, scores, seed),
        "readers": reader_agreement(dataset, seed),
        "calibration": _calibration(pooled, labels),
        "best_kappa": _best_kappa(pooled, labels),
    }


def by_label_set(dataset: Dataset, scores: Floats, seed: int) -> Findings:
    """Against each set's own readers."""
    found = {}
    for number, name in enumerate(dataset.label_sets):
        if (rows := dataset.readers[number] > 0).any():
            share = dataset.vote_share(number)[rows]
            found[name] = agreement(scores[:, rows], share, dataset.patients[rows], seed)
    return found


def _calibration(scores: Floats, labels: Bools) -> list[Findings]:
    bins = np.digitize(scores, _CALIBRATION_EDGES[1:-1])
    return [
        {
            "mean_score": float(scores[bins == number].mean()),
            "share_fragmented": float(labels[bins == number].mean()),
            "share_of_leads": float(np.mean(bins == number)),
        }
        for number in np.unique(bins)
    ]


def _best_kappa(scores: Floats, labels: Bools) -> Findings | None:
    """The figure that Villa et al. report. Its threshold is chosen on the test leads, so it flatters."""
    if labels.all() or not labels.any():
        return None
    kappas = [cohen_kappa_score(labels, scores >= threshold) for threshold in _KAPPA_THRESHOLDS]
    return {"kappa": float(max(kappas)), "threshold": float(_KAPPA_THRESHOLDS[np.argmax(kappas)])}

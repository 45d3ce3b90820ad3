"""Markers described without a model: by outcome, and against each other."""

import numpy as np
from scipy import stats

from fqrs_research.arrays import Bools, Floats
from fqrs_research.outcomes.concordance import roc_area
from fqrs_research.outcomes.markers import Marker
from fqrs_research.report import Findings


def describe(event: Bools, marker: Marker) -> Findings:
    """Those with an event against the rest, whatever the length of their follow-up, as in the paper."""
    known = ~np.isnan(marker.values)
    ranked = known & (not marker.nominal)
    cases, others = marker.values[ranked & event], marker.values[ranked & ~event]
    both = len(cases) and len(others)
    return {
        "missing": int((~known).sum()),
        "event": _quartiles(cases),
        "no_event": _quartiles(others),
        **roc_area(event[ranked], marker.values[ranked]),
        "mann_whitney_p": float(stats.mannwhitneyu(cases, others).pvalue) if both else None,
        "kolmogorov_smirnov_p": float(stats.ks_2samp(cases, others).pvalue) if both else None,
    }


def kendall(first: Marker, second: Marker) -> Findings:
    both = ~np.isnan(first.values + second.values)
    tau, p = stats.kendalltau(first.values[both], second.values[both]) if both.sum() > 2 else (np.nan, np.nan)
    return {"markers": [first.name, second.name], "tau": float(tau), "p_value": float(p)}


def _quartiles(values: Floats) -> Findings:
    if not len(values):
        return {"median": None, "quartiles": None}
    return {"median": float(np.median(values)), "quartiles": np.percentile(values, [25, 75]).tolist()}

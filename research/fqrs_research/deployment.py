"""Whether a trained model has earned the advice to deploy it."""

from typing import Final

from fqrs_research.report import Findings, with_interval

CHANCE_AUC: Final = 0.5


def verdict(held_out: Findings) -> Findings:
    """`held_out` is the agreement on patients who took no part in training. Its whole interval must pass."""
    auc = held_out["roc_auc"]
    offered = bool(auc["ci95"]) and auc["ci95"][0] > CHANCE_AUC
    figure = f"ROC AUC {with_interval(auc['value'], auc['ci95'])} on held-out patients"
    reason = (
        f"Better than chance: {figure}."
        if offered
        else f"Not for deployment. It is not shown to be better than chance: {figure}."
    )
    return {"offered": offered, "reason": reason}

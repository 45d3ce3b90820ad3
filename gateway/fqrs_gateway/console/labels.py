"""Readers' labels, under the names that programs know them by. The archive's folder keeps them."""

from fqrs_gateway.archive.cached_labels import LABELS_VERSION
from fqrs_gateway.archive.labels import Labels
from fqrs_gateway.archive.reviews import LabelConflictError, LabelledEcg, LabelsFullError, Review

__all__ = ["LABELS_VERSION", "LabelConflictError", "LabelledEcg", "Labels", "LabelsFullError", "Review"]

"""From settings to the options of the analysis: lead model, normal reference, cut points, detectors."""

from pathlib import Path

from pydantic import Field

from fqrs_models import DEFAULT_MODEL, LeadModel, ModelError, load_model
from fqrs_models.normal import SHIPPED_REFERENCE, NormalReference, load_reference
from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.settings import Settings
from fqrs_worker.analysis import Options
from fqrs_worker.analysis.fragmentation.features import FEATURE_SETS, FEATURE_VERSION
from fqrs_worker.analysis.fragmentation.notching import NOTCHING_VERSION
from fqrs_worker.cut_points import read_cut_points
from fqrs_worker.detectors import RecordDetector, load_detector


class AnalysisSettings(Settings):
    model: str = Field(
        DEFAULT_MODEL, description="The lead model: notch, villa, or an ONNX file from `fqrs train`."
    )
    cut_points: Path | None = Field(None, description="A cut-points.json from `fqrs outcomes`.")
    detectors: str = Field("", description="ONNX files from `fqrs detectors train`, separated by commas.")
    reference: Path | None = Field(
        None, description="A site's normal reference from `fqrs reference`. Default: the shipped one."
    )


def load_options(settings: AnalysisSettings | None = None) -> Options:
    """Raises ModelError for a file that is missing, damaged, or made for other features or scores."""
    settings = settings or AnalysisSettings.load()
    model = load_compatible_model(settings.model)
    return Options(
        model=model,
        cut_points=read_cut_points(settings.cut_points, model) if settings.cut_points else {},
        detectors=_load_detectors(settings.detectors),
        reference=load_compatible_reference(settings.reference or SHIPPED_REFERENCE),
    )


def load_compatible_reference(path: Path) -> NormalReference:
    """A normal reference of the measurements that this version of the analysis makes."""
    reference = load_reference(path)
    if reference.notching_version != NOTCHING_VERSION or reference.notching.rarity.keys() != {*SCORED_LEADS}:
        raise ModelError(
            f"The normal reference {path} was made for other measurements (version "
            f"{reference.notching_version}) than this fqrs makes (version {NOTCHING_VERSION}). "
            "Build it again with `fqrs reference`."
        )
    return reference


def load_compatible_model(name_or_path: str) -> LeadModel:
    """A lead model whose inputs are what this version of the analysis computes."""
    model = load_model(name_or_path)
    advice = "Train it again with `fqrs train`."
    if model.feature_version != FEATURE_VERSION:
        raise ModelError(
            f"Model {name_or_path} was made for other features (version {model.feature_version}) than this "
            f"fqrs computes (version {FEATURE_VERSION}). {advice}"
        )
    known = {name for names in FEATURE_SETS.values() for name in names}
    if unknown := [name for name in model.features if name not in known]:
        raise ModelError(f"Model {name_or_path} was made for other features, such as {unknown[0]}. {advice}")
    return model


def _load_detectors(paths: str) -> tuple[RecordDetector, ...]:
    detectors = tuple(load_detector(path.strip()) for path in paths.split(",") if path.strip())
    names = [detector.name for detector in detectors]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ModelError(f"Two detectors are named {repeated[0]}, and a result lists them by name.")
    return detectors

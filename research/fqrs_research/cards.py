"""Writes a model with its two cards: JSON for the loader, Markdown for people."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final

from onnx import ModelProto, helper

from fqrs_models import Card
from fqrs_models.card import NAME_PATTERN, input_signature
from fqrs_models.loader import SIGNATURE_KEY
from fqrs_research.errors import StudyError
from fqrs_shared.result import RESEARCH_NOTICE

# Old enough for every onnxruntime that fqrs accepts.
ONNX_OPSET: Final = 17
ONNX_IR_VERSION: Final = 8

_VERSION_DIGITS: Final = 12
_USE: Final = {
    "lead": ("Scores QRS fragmentation in one ECG lead, from 0 to 1.", "fqrs train", "FQRS_MODEL"),
    "record": ("Scores a whole ECG, from 0 to 1.", "fqrs detectors train", "FQRS_DETECTORS"),
}


def check_model_name(name: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise StudyError(f"{name!r} cannot name a model: use up to 40 of A-Z, a-z, 0-9, - and _.")
    if name.lower() == "report":
        raise StudyError("A model named report would lose its card to report.json. Choose another name.")


def provenance(stated: str | None, sheets: str) -> str:
    return stated or f"From {sheets}. Who made them was not stated."


def write_model(path: Path, graph: ModelProto, **fields: Any) -> Card:
    """The file's stem is the model's name, and the start of its checksum is its version."""
    check_model_name(path.stem)
    signature = input_signature(fields["features"], fields["feature_version"], fields.get("representation"))
    helper.set_model_props(graph, {SIGNATURE_KEY: signature})
    content = graph.SerializeToString()
    checksum = hashlib.sha256(content).hexdigest()
    card = Card(name=path.stem, version=checksum[:_VERSION_DIGITS], sha256=checksum, **fields)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    path.with_suffix(".json").write_text(card.model_dump_json(indent=1) + "\n", encoding="utf-8")
    path.with_suffix(".md").write_text(_readable(card), encoding="utf-8")
    return card


def _readable(card: Card) -> str:
    purpose, command, setting = _USE[card.kind]
    inputs = (
        f"{len(card.features)} features of the median beat, as `{card.representation}`"
        if card.representation
        else ", ".join(f"`{name}`" for name in card.features)
    )
    return f"""# Model card: {card.name}

Version {card.version}. {purpose}

{RESEARCH_NOTICE} fqrs has not validated this model against independent clinicians. The figures here show
agreement with the labels below, and nothing more. Its scores make no headline: `interpretation` comes from a
normal reference. docs/accuracy.md tests that against deaths, and the regions of the default model too.

## Labels

{card.labels}

## Inputs

Feature version {card.feature_version}: {inputs}.

## Training

{_table(card.training)}

## On patients left out of training

{_table(card.performance) if card.performance else "Not measured."}

## Retraining at your site

Run `{command} ECG_FOLDER --labels SHEET --output FOLDER` on your own clinicians' labels, then set
`{setting}` on the workers to the ONNX file that it writes. Keep the JSON card beside that file.
docs/research.md has the steps.
"""


def _table(values: Mapping[str, Any]) -> str:
    rows = [f"| {key.replace('_', ' ')} | {_cell(value)} |" for key, value in values.items()]
    return "\n".join(["| | |", "|---|---|", *rows])


def _cell(value: Any) -> str:
    if isinstance(value, Mapping) and value.get("ci95"):
        return f"{value['value']:.3f} (95% CI {value['ci95'][0]:.3f} to {value['ci95'][1]:.3f})"
    if isinstance(value, Mapping):
        return _cell(value["value"])
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value)) or "none"
    return f"{value:.3g}" if isinstance(value, float) else str(value).replace("|", "\\|")

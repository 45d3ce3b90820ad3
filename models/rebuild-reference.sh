#!/usr/bin/env bash
# Rebuilds the shipped normal reference and its card, from the patients that `fqrs accuracy` does not hold out.
set -euo pipefail
cd "$(dirname "$0")/.."
ecgs="${FQRS_TEST_DATA:-../shared}/ecg"

"${FQRS:-.venv/bin/fqrs}" reference "$ecgs" --records "$ecgs/records.csv" --hold-out \
    --output models/fqrs_models/shipped/normal.json \
    --source "Hospital ECGs that their sources call normal, from PTB-XL (Germany; Wagner et al. 2020, \
doi:10.1038/s41597-020-0495-6) and Chapman-Shaoxing (China; Zheng et al. 2020, doi:10.1038/s41597-020-0386-x), \
both CC BY 4.0. A normal ECG does not prove a healthy heart. No outcome was used. docs/accuracy.md shows how the \
limits hold in other patients."

#!/usr/bin/env bash
# Rebuilds the shipped models with `fqrs train`, and leaves its reports in build/models/.
# Further arguments go to `fqrs train`.
set -euo pipefail
cd "$(dirname "$0")/.."
ecgs="${FQRS_TEST_DATA:-../shared}/ecg"
labelled_by="Model-labelled: a vision model read a picture of each lead's median beat three times, on ECGs from \
PTB-XL, Chapman-Shaoxing and LUDB. No clinician made or checked these labels. models/README.md has the \
definition of a notch and the credits."

# The three kernels score alike, and of them only RBF stays bounded on input unlike any that it has seen.
for name in notch villa; do
    "${FQRS:-.venv/bin/fqrs}" train "$ecgs" --labels models/notch-labels.csv --records "$ecgs/records.csv" \
        --name "$name" --features "$name" --kernel rbf --labelled-by "$labelled_by" \
        --output "build/models/$name" "$@"
    cp "build/models/$name/$name".{onnx,json,md} models/fqrs_models/shipped/
done

models/rebuild-reference.sh

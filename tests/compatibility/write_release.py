"""Stores what a site would have, from simulated ECGs, with the fqrs that runs this.

Run it from a checkout of the release: python write_release.py RELEASE.tar.xz
"""

import csv
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import httpx
import numpy as np

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.formats import to_message
from fqrs_shared.leads import CHEST_LEADS, SCORED_LEADS
from fqrs_shared.metadata import Metadata, Patient
from tests.support.hospital import MqttUser
from tests.support.servers import ServeProcess, clean_environment
from tests.support.waiting import eventually

# Redis stores expiry as a date, so the folder would empty itself with the usual retention.
KEEP_FOR_A_CENTURY = {
    f"{kind}_retention_days": 36_500 for kind in ("result", "evidence", "dead_letter", "audit")
}


def ecg(number, notched=(), duration_s=5):
    patient = Patient(id=f"SIM-{number}", authority="SIM", family_name="Simulated", given_name=str(number))
    meta = Metadata(message_id=f"m{number}", patient=patient, acquired_at="2026-01-05T09:00:00")
    return to_message(synthetic_ecg(number, notched_leads=notched, duration_s=duration_s, meta=meta))


def fqrs(*arguments, **settings):
    command = [sys.executable, "-m", "fqrs", *map(str, arguments)]
    return subprocess.run(command, env=clean_environment(**settings), check=True, stdout=-1).stdout


def write_table(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def write_models(site, out):
    rng, labels, records = np.random.default_rng(0), [], []
    for number in range(80):
        scarred, record = number % 2, {"record": f"e{number}"}
        notched = rng.choice(CHEST_LEADS, 3, replace=False).tolist() if scarred else []
        (site / f"e{number}.json").write_bytes(ecg(number, notched))
        years = rng.exponential(2 if scarred else 20)
        follow_up = {"years": min(years, 5), "died": int(years < 5)}
        records.append(record | {"patient": f"SIM-{number}", "scar": scarred} | follow_up)
        labels += [record | {"lead": lead, "label": int(lead in notched)} for lead in CHEST_LEADS]
    write_table(site / "labels.csv", labels)
    write_table(table := site / "records.csv", records)
    quick = ("--kernel", "linear", "--trials", 1, "--repeats", 1)
    fqrs("train", site, "--labels", site / "labels.csv", "--records", table, *quick, "-o", out)
    only = ("--only", "qrs,raw,8leads,stats,linear-c-svm")
    fqrs(
        "detectors", "train", site, "--labels", table, "--column", "scar", "--name", "scar", *only, "-o", out
    )
    fqrs("score", site, "--model", out / "site.onnx", "-o", scores := site / "scores.jsonl", "-j", 1)
    question = ("--time", "years", "--event", "died", "--marker", "leads", "--scores", scores)
    fqrs("outcomes", table, *question, "--bootstrap", 20, "--all-cut-points", "-o", out)
    for report in out.glob("report.*"):
        report.unlink()
    (out / "ecg.json").write_bytes(ecg(100, ["V2", "V3"]))
    files = {"model": "site.onnx", "detectors": "scar.onnx", "cut_points": "cut-points.json"}
    settings = {name: out / file for name, file in files.items()}
    (out / "result.json").write_bytes(fqrs("score", out / "ecg.json", "--format", "jsonl", **settings))


def use_service(service):
    """Leaves two results, labels, a dead letter, results for an absent EHR, and an ECG that waits."""
    with MqttUser(service.mqtt_port, "ehr/ecg/results", client_id="ehr"):
        pass
    with httpx.Client(base_url=f"http://127.0.0.1:{service.http_port}", timeout=60) as http:
        ids = [
            http.post("/v1/ecgs", content=each).json()["ecg_id"] for each in (ecg(1, ["V2", "V3"]), ecg(2))
        ]
        results = [http.get(f"/v1/ecgs/{each}?wait_s=30").raise_for_status().json() for each in ids]
        answers = dict.fromkeys(SCORED_LEADS, "absent") | {"V2": "present", "reader": "Reader 1"}
        assert http.post(f"/reports/{ids[0]}/labels", data=answers).status_code == 303
        letter = http.post("/v1/ecgs", content=b"no ECG").json()["dead_letter_id"]
        labels = http.get("/console/labels.csv").text
        service.stop()
        service.command.append("--workers=0")
        service.start()
        queued = http.post("/v1/ecgs", content=ecg(3)).json()["ecg_id"]
    eventually(lambda: b'"backlog": 0' in fqrs("status", "--format", "json", data_dir=service.data_dir))
    service.stop()
    return {"results": results, "labels_csv": labels, "dead_letter": letter, "queued": queued}


def without_logs_and_settings(member):
    return None if "logs/" in member.name or member.name.endswith("broker.json") else member


def main(path):
    with tempfile.TemporaryDirectory() as scratch, ServeProcess(**KEEP_FOR_A_CENTURY) as service:
        site, out = Path(scratch, "site"), Path(scratch, "release")
        site.mkdir()
        (out / "models").mkdir(parents=True)
        write_models(site, out / "models")
        (out / "expected.json").write_text(json.dumps(use_service(service)))
        (out / "first.json").write_bytes(ecg(1, ["V2", "V3"]))
        with tarfile.open(path, "w:xz") as archive:
            archive.add(out, ".")
            archive.add(service.data_dir, "data", filter=without_logs_and_settings)


if __name__ == "__main__":
    main(sys.argv[1])

import itertools

import lxml.html

from fqrs.synthetic import synthetic_ecg
from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.store import Origin
from fqrs_worker.analysis import examine
from tests.report.cases import fragmented, identity, with_lead

TOKEN = "a-token-for-the-tests"
SEND_TOKEN = "a-token-for-the-carts"
CART = Origin("mqtt", "ward-7")

_seeds = itertools.count()


def add_result(store, patient_id="MRN1", *, to_review=(), order_id="A1", with_evidence=True, **patient):
    """Stores a result as a worker does. Just the leads in `to_review` get that call."""
    recording = synthetic_ecg(1, notched_leads=("V2", "V3"), meta=identity(patient_id, order_id, **patient))
    result, evidence = examine(recording)
    for name, lead in result.fqrs.leads.items():
        if name in to_review:
            result = with_lead(result, name, score=0.5, call="review")
        elif lead.call == "review":
            result = with_lead(result, name, score=0.3, call="absent")
    store.jobs.submit(recording, CART)
    store.jobs.finish("w1", store.jobs.take("w1"), result, evidence if with_evidence else None)
    return result.ecg_id


def altered(result, burden=None, micro=None, qrs=None, **interpretation):
    """With the numbers and the categories that a test needs, whatever the analysis says."""
    changes = {
        "fqrs": {"burden": burden},
        "micro_fragmentation": {"percent": micro},
        "measurements": {"qrs_duration_ms": qrs},
        "interpretation": interpretation,
    }
    parts = {
        name: getattr(result, name).model_copy(update={k: v for k, v in fields.items() if v is not None})
        for name, fields in changes.items()
    }
    return result.model_copy(update=parts)


def add_ecg(store, patient_id="MRN1", *, at="2026-01-05T09:30", origin=CART, meta=None, fields=None, **state):
    """The one simulated ECG under another identity, which costs no analysis. See `altered` for `state`."""
    result, evidence = fragmented()
    person = {name: state.pop(name) for name in list(state) if name in Patient.model_fields}
    about = Metadata(patient=Patient(id=patient_id, **person), acquired_at=at, **(meta or {}))
    recording = synthetic_ecg(next(_seeds), meta=about)
    own = {name: getattr(about, name) for name in ("patient", "acquired_at", "order_id", "data_kind")}
    result = altered(result, **state).model_copy(update={"ecg_id": recording.ecg_id, **own, **(fields or {})})
    store.jobs.submit(recording, origin)
    store.jobs.finish("w1", store.jobs.take("w1"), result, evidence)
    return result.ecg_id


def save_labels(client, ecg_id, reader="Ada", **answers):
    form = dict.fromkeys(SCORED_LEADS, "absent") | answers | {"reader": reader}
    return client.post(f"/reports/{ecg_id}/labels", data=form)


def html(response):
    return lxml.html.fromstring(response.text)


def text(response, path="//main"):
    return " ".join(html(response).xpath(f"string({path})").split())


def listed(response):
    """The patient ids in a list."""
    return html(response).xpath("//td/a/bdi/text()")


def audited(store):
    return [(record.action, record.subject) for record in reversed(store.audit.recent())]

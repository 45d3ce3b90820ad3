import gzip
import json
import re
import threading

import jsonschema
import numpy as np
import pytest
from fastapi.openapi.models import OpenAPI

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.encodings.cart_message import encode_ecg
from fqrs_gateway.formats import to_message
from fqrs_gateway.intake import Intake
from fqrs_gateway.schemas import MODELS, json_schema
from fqrs_shared.network import free_port
from fqrs_shared.store import Store, StoreSettings
from fqrs_worker.analysis import analyze
from tests.conftest import ROOT
from tests.hl7.messages import ecg_file
from tests.hl7.results import KINDS, META, result
from tests.support.waiting import eventually


def published(name):
    return json.loads((ROOT / "docs" / "schemas" / f"{name}.json").read_text(encoding="utf-8"))


def test_an_ecg_goes_in_and_its_result_comes_out_audited(serve, store, worker):
    client, recording = serve(), synthetic_ecg(meta=META)
    posted = client.post("/v1/ecgs?cart=ward-7", content=to_message(recording))
    assert (posted.status_code, posted.json()["ecg_id"]) == (202, recording.ecg_id)
    jsonschema.validate(posted.json(), published("receipt"))
    link = posted.headers["location"]
    got = eventually(lambda: (answer := client.get(f"{link}?wait_s=30")).status_code == 200 and answer)
    assert got.json() == analyze(recording).to_dict()
    assert got.headers["cache-control"] == "no-store"
    assert client.get(f"{link}?format=fhir").json()["resourceType"] == "Bundle"
    assert recording.ecg_id in client.get(f"{link}?format=hl7").text.split("\r")[2]
    audit = [(record.actor, record.action, record.subject) for record in store.audit.recent()]
    assert audit == [("anonymous@127.0.0.1", "read_result", recording.ecg_id)] * 3
    assert client.post("/v1/ecgs", content=gzip.compress(encode_ecg(recording))).json()["duplicate"]
    assert "ward-7" in [cart.name for cart in store.status().carts]


def test_pending_unknown_and_invalid_are_told_apart(serve, store):
    client = serve()
    link = client.post("/v1/ecgs", content=ecg_file()).headers["location"]
    pending = client.get(f"{link}?wait_s=0.1")
    assert (pending.status_code, pending.json()["status"]) == (202, "pending")
    for answer, expected in (
        (client.get("/v1/ecgs/0123"), (404, "unknown_ecg")),
        (client.get(f"{link}?wait_s=99"), (422, "invalid_parameter")),
        (client.get("/nowhere"), (404, "not_found")),
        (client.post("/v1/ecgs", files={"file": ecg_file()}), (415, "multipart_body")),
        (client.post("/v1/ecgs", content=ecg_file(unit=None)), (422, "missing_unit")),
    ):
        assert (answer.status_code, answer.json()["reason"]["code"]) == expected
    assert not store.audit.recent()
    bare = ecg_file(unit=None, sampling_rate_hz=None)
    assert client.post("/v1/ecgs?unit=uV&sampling_rate_hz=500", content=bare).headers["location"] == link


def test_without_redis_it_is_alive_not_ready_and_asks_for_a_retry(serve):
    checks = {"redis": False, "mqtt": True}
    lost = Intake(Store(StoreSettings(redis_url=f"redis://127.0.0.1:{free_port()}")))
    client = serve(lost, lambda: checks)
    for answer in (client.post("/v1/ecgs", content=ecg_file()), client.get("/v1/ecgs/0123")):
        assert (answer.status_code, answer.json()["reason"]["code"]) == (503, "store_unavailable")
        assert answer.headers["retry-after"]
    assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
    checks["redis"] = True
    assert client.get("/readyz").json() == {"ready": True, "checks": checks}
    assert 'outcome="retry"' in client.get("/metrics").text


def test_stopping_answers_the_request_in_hand(serve, store):
    stoppers = []

    class StoppedMidway(Intake):
        def submit(self, *arguments):
            stoppers.append(threading.Thread(target=client.server.stop))
            stoppers[0].start()
            stoppers[0].join(0.5)
            return super().submit(*arguments)

    client = serve(StoppedMidway(store))
    assert client.post("/v1/ecgs", content=ecg_file()).status_code == 202
    stoppers[0].join()


def test_openapi_is_valid_and_complete(serve):
    client = serve()
    text = client.get("/openapi.json").text
    document = json.loads(text)
    OpenAPI.model_validate(document)
    references = set(re.findall(r'"\$ref":"#/components/schemas/([^"]+)"', text))
    assert {"EcgMessage", "Receipt", "Result"} <= references <= document["components"]["schemas"].keys()
    assert text.count('"$ref"') == text.count("#/components/schemas/")
    assert "/whoami" not in document["paths"]
    assert all(client.get(f"/v1/schemas/{name}.json").json() == json_schema(name) for name in MODELS)


@pytest.mark.parametrize("name", MODELS)
def test_the_published_schemas_are_current(name):
    jsonschema.Draft202012Validator.check_schema(published(name))
    assert published(name) == json_schema(name), "run: python -m fqrs_gateway.schemas docs/schemas"


def test_real_messages_and_results_fit_the_schemas_and_broken_ones_do_not():
    message = json.loads(to_message(synthetic_ecg(duration_s=0.2, meta=META)))
    results = [result(kind).to_dict() for kind in KINDS]
    messages, outputs = (jsonschema.Draft202012Validator(published(name)) for name in ("message", "result"))
    messages.validate(message)
    for each in results:
        outputs.validate(each)
    assert not messages.is_valid({**message, "leads": {"I": ["1"]}})
    assert not outputs.is_valid({**results[0], "status": "done"})
    assert not outputs.is_valid({**results[0], "measurements": {}})


def test_a_table_with_no_header_takes_its_leads_and_a_step_from_the_query(serve):
    client, names = serve(), ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]
    steps = np.column_stack([synthetic_ecg().leads[name] for name in names]).astype(int) // 5

    def post(values, header, **query):
        table = "\n".join([*header, *(",".join(map(str, row)) for row in values)])
        return client.post("/v1/ecgs", content=table, params={"sampling_rate_hz": 500, **query}).json()

    named = post(5 * steps, [",".join(names)], unit="uV")["ecg_id"]
    assert post(steps, [], unit="5uV", leads=",".join(names))["ecg_id"] == named is not None
    assert post(steps[:, ::-1], [], unit="5uV", leads=names[::-1])["ecg_id"] == named
    assert post(steps, [], unit="5uV", leads="I,II")["reason"]["code"] == "invalid_leads"
    assert post(steps, [], unit="5", leads=names)["reason"]["code"] == "invalid_unit"

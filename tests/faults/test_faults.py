import json
from types import SimpleNamespace

import pytest

from tests.faults import harness, quiet
from tests.faults.traffic import Ecgs, Ehr
from tests.support.servers import EmbeddedBroker

# Each fault strikes where it bites most. benchmarks/faults.py has them all on both.
BROKER_FAULTS = (quiet.cut_the_brokers_power, quiet.fill_the_brokers_disk, *quiet.MOSQUITTO_ONLY)
SERVER_FAULTS = (harness.Service.kill_redis, harness.Service.kill_the_broker, harness.Service.kill_everything)
OTHER_FAULTS = tuple(fault for fault in harness.FAULTS if fault not in BROKER_FAULTS)


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    ("servers", "faults"),
    [("embedded", OTHER_FAULTS), ("system", (*SERVER_FAULTS, *BROKER_FAULTS))],
    ids=["embedded", "system"],
)
def test_no_fault_loses_an_ecg_or_moves_a_result_to_another_patient(servers, faults):
    report = harness.run(servers, ecgs=harness.MIN_ECGS_PER_FAULT * len(faults), faults=faults, seed=1)
    assert report.passed, report
    assert len(report.recovery_s) == len(faults)


def test_the_harness_notices_a_missing_and_a_misplaced_result():
    ecgs = Ecgs(seed=1)
    with EmbeddedBroker() as broker:
        ehr = Ehr(ecgs, broker.port)
        ehr.go_down()
    for patient, owner in ((0, 0), (1, 2)):
        result = ecgs.expected(owner) | {"patient": {"id": f"P{patient}"}, "order_id": f"O{patient}"}
        ehr.on_json(SimpleNamespace(payload=json.dumps(result)))
        ehr.on_fhir(f"P{patient}", f"O{patient}", "id", [result["measurements"]["heart_rate_bpm"]])
    assert ehr.wrong == [("mqtt", 1), ("fhir", 1)]
    assert ehr.missing([0]) == {0}

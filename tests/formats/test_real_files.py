"""Files from carts, against the values that independent readers found in them."""

import json
import struct
from collections import defaultdict

import numpy as np
import pytest
import sierraecg

from fqrs_gateway.formats import Hints, decode, read_file
from fqrs_gateway.formats.scp import record as scp
from fqrs_shared.errors import RejectionError
from tests.formats.writers import assert_same_samples, warning_codes

REFUSED = {
    "scp/PFE105.dat": "unsupported_format",
    "scp/PFE105_high.scp": "lossy_compression",
    "scp/healforce_62.scp": "unsupported_variant",
}


@pytest.fixture(scope="module")
def folder(test_data):
    return test_data / "formats"


@pytest.fixture(scope="module")
def decoded(folder):
    expected = json.loads((folder / "expected.json").read_text())
    return [
        (read_file(folder / name, Hints(unit="uV")), facts)
        for name, facts in expected.items()
        if name not in REFUSED and (folder / name).exists()
    ]


def test_rates_leads_and_amplitudes(decoded):
    assert len(decoded) >= 20
    for recording, facts in decoded:
        assert recording.sampling_rate_hz == facts["sampling_rate_hz"]
        assert recording.sample_count == facts["samples_per_lead"]
        assert set(recording.leads) == set(facts["stored_leads"])
        for lead, p2p_uv in facts["p2p_uV_first_10s"].items():
            if p2p_uv is not None:
                first_10_s = recording.leads[lead][: 10 * facts["sampling_rate_hz"]]
                assert np.ptp(first_10_s) == pytest.approx(p2p_uv, abs=0.1)


def test_one_recording_is_the_same_in_every_format(decoded):
    groups = defaultdict(list)
    for recording, facts in decoded:
        groups[facts.get("same_recording_group")].append(recording)
    del groups[None]
    assert len(groups["clark"]) == 4
    for name, (first, *others) in groups.items():
        for other in others:
            assert_same_samples(first, other, atol=20 if name == "ad4d" else 2 if name == "PFE105" else 0)


@pytest.mark.parametrize(("name", "code"), [*REFUSED.items(), ("fhir/spec_ekg_r4.json", "missing_unit")])
def test_refusals_give_the_true_reason(folder, name, code):
    with pytest.raises(RejectionError) as caught:
        read_file(folder / name)
    assert caught.value.code == code


def test_philips_agrees_with_sierraecg(folder):
    path = folder / "philips" / "sierra_104_demo.xml"
    ours = read_file(path)
    for lead in sierraecg.read_file(str(path)).leads:
        np.testing.assert_array_equal(ours.leads[lead.label], lead.samples * 5.0)


def test_bimodal_scp_is_within_its_quantisation_of_the_original(folder, monkeypatch):
    payload = (folder / "scp" / "PFE105_high.scp").read_bytes()
    assert struct.unpack_from("<H", payload, 2182) == (20_000,)
    monkeypatch.setattr(scp, "_COARSEST_LOSSY_STEP_UV", 20)
    ours = decode(payload)
    original = np.fromfile(folder / "scp" / "PFE105.dat", "<i2").reshape(-1, 8).T
    # The record opens inside a QRS complex, which the encoder did not protect.
    error_uv = (np.array(list(ours.leads.values())) - original)[:, 50:-10]
    assert warning_codes(ours) == ["lossy_compression"]
    assert error_uv.std() < 10
    assert np.abs(error_uv).max() < 100

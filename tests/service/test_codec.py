import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fqrs.synthetic import synthetic_ecg
from fqrs_shared import codec
from fqrs_shared.evidence import Driver, Evidence, MedianBeat
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.recording import Recording

META = Metadata(message_id="m\n1", patient=Patient(id="Ünal"), lead_start_ms={"I": 0.1})


def assert_survives(recording):
    back = codec.decode_recording(codec.encode_recording(recording))
    assert (back.meta, back.ecg_id) == (recording.meta, recording.ecg_id)
    assert [lead.tobytes() for lead in back.leads.values()] == [x.tobytes() for x in recording.leads.values()]


@given(arrays(np.float32, (2, 12), elements=st.floats(width=32, allow_infinity=False)))
def test_any_samples_survive_bit_for_bit(samples):
    assert_survives(Recording(dict(zip(["I", "V1"], samples, strict=True)), 1000 / 3, META))


@given(arrays(np.int16, 30), st.floats(1e-3, 1e3), st.sampled_from([np.float32, np.float64]))
def test_any_converter_counts_survive_bit_for_bit(counts, step, precision):
    assert_survives(Recording({"II": np.append(counts, 1).astype(precision) * precision(step)}, 500))


@pytest.mark.parametrize("step", [1, 4.88, 1000 / 1024])
def test_converter_counts_take_less_than_half_their_size_as_floats(step):
    leads = {name: np.rint(lead / step) * np.float32(step) for name, lead in synthetic_ecg().leads.items()}
    recording = Recording(leads, 500)
    assert_survives(recording)
    assert len(codec.encode_recording(recording)) < 0.4 * 8 * 5000 * 4


def test_evidence_survives():
    noise = np.random.default_rng(0).normal(size=(8, 40))
    beat = MedianBeat(500.0, {"V2": noise[0].astype(np.float32)}, 1 / 3, 96.0, qrs_residue=noise.T)
    drivers = {"V2": (Driver("peaks", "Peaks", 3.0, 0.1),)}
    evidence = Evidence(synthetic_ecg(meta=META), beat, {"V2": {"peaks": 0.1 + 0.2}}, drivers, {50: 2.8})
    back = codec.decode_evidence(codec.encode_evidence(evidence))
    assert back.strip.ecg_id == evidence.strip.ecg_id
    assert (back.features, back.drivers, back.normal_percentiles) == (evidence.features, drivers, {50: 2.8})
    assert (back.median_beat.onset_ms, back.median_beat.qrs_dipolar) == (1 / 3, None)
    np.testing.assert_array_equal(back.median_beat.leads["V2"], beat.leads["V2"], strict=True)
    np.testing.assert_array_equal(back.median_beat.qrs_residue, noise.T, strict=True)


@pytest.mark.parametrize("is_whole", [True, False])
def test_evidence_takes_over_the_jobs_samples_only_if_they_are_its_strip(is_whole):
    job = codec.open_recording(codec.encode_recording(synthetic_ecg(meta=META)))
    shorter = Recording({name: lead[100:] for name, lead in job.recording.leads.items()}, 500, META)
    beat = MedianBeat(500.0, {"V2": np.arange(9, dtype=np.float32)}, 2.0, 8.0)
    evidence = Evidence(job.recording if is_whole else shorter, beat, {"V2": {"peaks": float("inf")}})
    frame = codec.encode_evidence(evidence, job)
    assert frame == codec.encode_evidence(evidence)
    back = codec.decode_evidence(frame)
    assert (back.strip.ecg_id, back.features) == (evidence.strip.ecg_id, evidence.features)


def test_a_later_version_another_kind_and_damage_are_refused():
    frame = codec.encode_recording(synthetic_ecg())
    with pytest.raises(codec.CodecError, match="later fqrs"):
        codec.decode_recording(frame[:3] + b"\x02" + frame[4:])
    with pytest.raises(codec.CodecError, match="kind"):
        codec.decode_evidence(frame)
    with pytest.raises(codec.CodecError, match="damaged"):
        codec.decode_recording(frame[:900] + bytes([frame[900] ^ 1]) + frame[901:])

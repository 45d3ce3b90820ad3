import re

import numpy as np
import pytest

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.encodings.cart_message import encode_ecg
from fqrs_gateway.formats import Hints, decode
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.recording import Recording
from tests.conftest import ROOT
from tests.hl7.messages import (
    CODES,
    OBR,
    assert_leads,
    counts,
    ecg_message,
    joined,
    message,
    msh,
    rate,
    rejection,
    resolution,
    wave,
    waves,
)

LEADS = counts()
COUNTS = "262656^MDC_DIM_DIMLESS^MDC"
PLETH = "OBX|1|NA|150452^MDC_PULS_OXIM_PLETH^MDC|1.2.1.1|1^2^3"


def each_lead(segments):
    return [line for n, (lead, values) in enumerate(LEADS.items(), 1) for line in segments(n, lead, values)]


def test_identity_order_and_time_come_from_the_message():
    meta = assert_leads(ecg_message()).meta
    assert (meta.message_id, meta.order_id, meta.acquired_at) == ("M1", "A1", "2026-01-05T09:30:00+01:00")
    assert meta.patient == Patient(
        id="MRN1",
        authority="GENERAL",
        id_type="MR",
        family_name="Doe",
        given_name="Jane",
        birth_date="1960-05-31",
        sex="female",
    )


@pytest.mark.parametrize(
    "observations",
    [
        pytest.param([rate(), resolution("1.1.1.0.2", 0.0025), *waves(unit=COUNTS)], id="shared attributes"),
        pytest.param([*waves(unit=""), rate("9"), resolution("10", 2.5, "uV")], id="shared, at the end"),
        pytest.param([rate(), *waves(unit="mV/400^mV^UCUM")], id="scaled unit"),
        pytest.param([rate(), *waves(unit="10.mV/4000")], id="scaled unit with a factor"),
        pytest.param([rate(value=0.5, unit="kHz"), resolution("", 2.5, ""), *waves()], id="unit on the wave"),
        pytest.param(
            [rate(), "OBX|1|CSU|67945^MDC_ATTR_SA_MSMT_RES^MDC|1.1.1.0.2|2.5^uV", *waves(unit="")], id="CSU"
        ),
        pytest.param(
            [
                *each_lead(
                    lambda n, lead, values: [
                        wave(lead, values, f"1.7.6.{CODES[lead]}", "266418^MDC_DIM_MILLI_VOLT^MDC"),
                        rate(f"1.7.6.{CODES[lead]}.1", unit="264640^MDC_DIM_HZ^MDC"),
                        resolution(f"1.7.6.{CODES[lead]}.2", 0.0025),
                    ]
                ),
                PLETH,
                rate("1.2.1.1.1", 60),
                resolution("1.2.1.1.2", 1, "%"),
            ],
            id="own attributes, beside a pleth",
        ),
        pytest.param(
            each_lead(
                lambda n, lead, values: [
                    f"OBR|{n}|A1|F{n}|69121^MDC_OBS_WAVE_CTS^MDC|||20260105093000",
                    wave(lead, values, "1.5.0.1"),
                    "OBX|2|NM|67981^MDC_ATTR_TIME_PD_SAMP^MDC|1.5.0.1.1|2|ms^ms^UCUM",
                    "OBX|3|NM|67945^MDC_ATTR_SA_MSMT_RES^MDC|1.5.0.1.3|2.5|uV^uV^UCUM",
                ]
            ),
            id="an OBR for each lead",
        ),
        pytest.param(
            each_lead(
                lambda n, lead, v: [wave(lead, v * n, "", ""), rate(""), resolution("", 2.5 / n, "uV")]
            ),
            id="no sub-ids, attributes after",
        ),
        pytest.param(
            each_lead(
                lambda n, lead, v: [rate("1"), resolution("1", 2.5 / n, "uV"), wave(lead, v * n, "1", "")]
            ),
            id="one sub-id, attributes before",
        ),
        pytest.param(
            [rate(), rate("1.2.0.0.1", 60), resolution("1.0.0.0.2", 0.0025), PLETH, *waves(unit="")],
            id="attributes of two devices",
        ),
    ],
)
def test_pcd_layouts(observations):
    assert_leads(message(*observations), scale=2.5)


def test_a_leads_own_resolution_overrides_the_shared_one():
    payload = message(rate(), resolution("1.1.1.0.2", 0.001), *waves(), resolution("1.1.1.2.1", 0.004))
    assert_leads(payload, {**LEADS, "II": 4 * LEADS["II"]})


def test_reserved_and_omitted_values_are_gaps():
    marker = "OBX|1|NM|197376^MDC_EVT_DATA_INVALID^MDC|1.1.1.1.2.1|-32768"
    flag = "OBX|1|NM|196660^MDC_EVT_INOP^MDC|1.1.1.1.3|0"
    payload = message(rate(), wave("I", ["", 0, -32768, "", "", '""', "+.5"]), marker, flag)
    assert_leads(payload, {"I": [np.nan, 0, np.nan, np.nan, np.nan, np.nan, 0.5]})


def test_a_long_array_keeps_every_sample_and_gap_in_place():
    values = np.arange(150_000.0)
    values[np.random.default_rng(0).random(len(values)) < 0.5] = np.nan
    values[-1] = 1
    assert_leads(message(rate(), wave("I", values).replace("nan", "")), {"I": values})


def test_consecutive_blocks_are_joined_by_their_times():
    first, second = (
        {lead: values[part] for lead, values in LEADS.items()} for part in (slice(25), slice(25, 50))
    )
    blocks = [*waves(second, time="20260105093000.05"), *waves(first, time="20260105093000")]
    assert assert_leads(message(rate(), *blocks)).meta.acquired_at == "2026-01-05T09:30:00"


def test_a_representative_beat_and_a_repeated_lead_are_not_second_ecgs():
    rhythm = counts(samples=2500)
    assert_leads(
        message(rate(), *waves(), OBR, rate(), *waves(rhythm), wave("II", rhythm["II"], "1.1.1.9")), rhythm
    )


def test_leads_recorded_in_turn_say_so():
    payload = message(
        rate(), wave("I", [1] * 50), wave("V1", [2] * 50, "1.1.1.2", time="20260105093002.5+0100")
    )
    assert decode(payload).meta.lead_start_ms == {"I": 0, "V1": 2500}


def test_the_filter_label_is_carried_over():
    label = "OBX|1|ST|0^MDC_ATTR_FILTER_LABEL_STRING^MDC|1.1.1.0.3|{Monitor }0.5{-40 Hz}"
    filters = decode(message(rate(), label, *waves())).meta.filters
    assert (filters.high_pass_hz, filters.low_pass_hz) == (0.5, 40)


def test_options_fill_in_only_what_is_missing():
    assert_leads(message(*waves(unit="")), scale=1000, rate_hz=250, hints=Hints(250, "mV"))
    assert_leads(ecg_message(), hints=Hints(250, "mV"))


def definition(*channels, sub_id=1):
    return f"OBX|1|CD|5&CHN^^99L|{sub_id}|{'~'.join(channels)}"


def array(kind, rows, sub_id=1, name="5&WAV^^99L"):
    return f"OBX|1|{kind}|{name}|{sub_id}|{joined(map(joined, rows), '~')}"


def timing(stamp, sub_id=1):
    return f"OBX|1|TS|5&TIM^^99L|{sub_id}|{stamp}"


MATRIX = np.array(list(LEADS.values()))
CHANNELS = [f"{n}^{lead}^0.0025&mv^^500^-2048&2047" for n, lead in enumerate(LEADS, 1)]
ALL = definition(*CHANNELS)


@pytest.mark.parametrize(
    "observations",
    [
        pytest.param([ALL, timing("20260105093000"), array("NA", MATRIX)], id="channel blocks"),
        pytest.param([ALL, array("MA", MATRIX.T)], id="multiplexed"),
        pytest.param([ALL, array("MA", [MATRIX.T.ravel()])], id="multiplexed, flat"),
        pytest.param([ALL, array("MA", MATRIX.T[:20]), array("MA", MATRIX.T[20:])], id="continued"),
        pytest.param(
            [
                *(ALL, timing("20260105093000"), array("NA", MATRIX[:, :25])),
                *(timing("20260105093000.05"), array("NA", MATRIX[:, 25:])),
            ],
            id="two timed blocks",
        ),
        pytest.param(
            [
                definition(CHANNELS[0], *(f"{n}&{lead}" for n, lead in enumerate([*LEADS][1:], 2))),
                array("MA", MATRIX.T),
            ],
            id="inherited",
        ),
        pytest.param(
            each_lead(lambda n, lead, v: [definition(CHANNELS[n - 1], sub_id=n), array("NA", [v], n)]),
            id="a group for each lead",
        ),
        pytest.param(
            each_lead(lambda n, lead, v: [definition(CHANNELS[n - 1], sub_id=""), array("NA", [v], "")]),
            id="pairs without sub-ids",
        ),
        pytest.param(
            [*each_lead(lambda n, *_: [definition(CHANNELS[n - 1], sub_id=n)]), array("MA", MATRIX.T, "")],
            id="a definition for each lead, one array",
        ),
        pytest.param(
            [ALL, *each_lead(lambda n, lead, v: [array("NA", [v], n)])[::-1]], id="by channel number"
        ),
        pytest.param([ALL, *each_lead(lambda n, lead, v: [array("NA", [v], name=lead)])[::-1]], id="by name"),
        pytest.param(
            [definition(*CHANNELS, "9^RESP^1&Ohm", "10^V1&V2^1&mv"), array("NA", [*MATRIX, *MATRIX[:2]])],
            id="other channels",
        ),
    ],
)
def test_channel_layouts(observations):
    assert_leads(message(*observations, header=msh("ORU^W01", "2.3")), scale=2.5)


def test_calibration_is_sensitivity_times_correction_times_value_less_baseline():
    payload = message(definition("1&II^^4&uV^1.25&100&0.0001^250"), array("NA", [[100, 102, 90]]))
    assert_leads(payload, {"II": [0, 10, -50]}, rate_hz=250)


@pytest.mark.parametrize(
    ("observations", "code"),
    [
        (waves(), "missing_sampling_rate"),
        ([*waves(), PLETH, rate("7", 60)], "missing_sampling_rate"),
        ([rate(value=0), *waves()], "invalid_sampling_rate"),
        ([rate(unit="/min"), *waves()], "invalid_sampling_rate"),
        ([rate(), rate(value=250), *waves()], "invalid_waveform"),
        ([rate(), *waves(), rate("1.1.1.2.1", 250)], "mixed_sampling_rates"),
        ([rate(), *waves(unit=COUNTS)], "missing_unit"),
        ([rate(), *waves(unit="mm[Hg]")], "invalid_unit"),
        ([rate(), *waves(unit="266418^MDC_DIM_MICRO_VOLT^MDC")], "invalid_unit"),
        ([rate(), "OBX|1|NM|0^MDC_ATTR_WAV_ENCODING^MDC|1.1.1.0.2|1", *waves()], "invalid_waveform"),
        ([rate(), wave("I", [1, 2]).replace("POTL_I", "POTL_V2")], "invalid_waveform"),
        *(
            ([rate(), wave("I", [1, bad, 3])], "invalid_samples")
            for bad in ("1,5", "x", "1-2", "1 2", " ", "-", "1e99")
        ),
        ([rate(), wave("I", [1, "2.3.4"])], "invalid_samples"),
        ([rate(), PLETH], "missing_leads"),
        ([definition("1^^1&mv^^500"), array("NA", [[1, 2]])], "missing_leads"),
        ([definition("1^II^^^500"), array("NA", [[1, 2]])], "missing_unit"),
        ([definition("1^II^1&mv"), array("NA", [[1, 2]])], "missing_sampling_rate"),
        ([ALL, array("MA", MATRIX.T[:, :7])], "invalid_waveform"),
        ([ALL, array("NA", [MATRIX.ravel()])], "invalid_waveform"),
        ([array("MA", MATRIX.T)], "invalid_waveform"),
        ([rate(), wave("I", ["^" * 8_000_000])], "input_too_large"),
        ([*[ALL] * 1300, array("MA", MATRIX.T)], "input_too_large"),
    ],
)
def test_nothing_is_guessed_and_the_ehr_can_be_told(observations, code):
    error = rejection(message(*observations))
    assert (error.code, error.meta.patient.id, error.meta.order_id) == (code, "MRN1", "A1")


@pytest.mark.parametrize(
    "second",
    [
        waves(counts(1)),
        waves(counts(1), time="20260105094500+0100"),
        [OBR.replace("A1", "A2"), rate(), *waves()],
        [OBR, ALL, array("MA", MATRIX.T)],
    ],
)
def test_a_second_ecg_is_never_dropped(second):
    assert rejection(message(rate(), *waves(), *second)).code == "multiple_recordings"


def test_the_builders_message_reads_back_exactly():
    patient = Patient(id="7|8", authority="1.2.3", family_name="Å&B", birth_date="1950-01-02", sex="male")
    meta = Metadata(message_id="c7", patient=patient, order_id="A^1", acquired_at="2026-01-05T09:30:00+01:00")
    leads = {lead: values / 3 for lead, values in synthetic_ecg(duration_s=1).all_leads().items()}
    leads["V2"][5] = np.nan
    recording = Recording(leads, 500, meta)
    assert decode(encode_ecg(recording)).ecg_id == recording.ecg_id


def test_the_documented_examples_decode():
    blocks = re.findall(
        r"```\n(MSH\|\^~\\&\|CART.*?)```", (ROOT / "docs" / "hl7.md").read_text("utf-8"), re.S
    )
    assert [decode(block.encode()).leads["II"].tolist() for block in blocks] == [[0, 10, 25]] * 3

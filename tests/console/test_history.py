import re
import subprocess
import time

from fqrs_shared.store import Origin
from tests.console.helpers import add_ecg, audited, html, listed, text
from tests.support.servers import installed


def reports_on(response):
    return [link.rpartition("/")[2] for link in html(response).xpath("//td/a/@href")]


def test_a_history_holds_one_id_of_one_authority_in_the_order_taken(client, store, intake):
    ours = {"authority": "North", "family_name": "Doe"}
    second = add_ecg(store, "P1", at="2025-06-01T10:00", burden=1, micro=2, qrs=90, **ours)
    third = add_ecg(store, "P1", at="2026-01-01T10:00", burden=40, micro=2.1, qrs=92, **ours)
    first = add_ecg(store, "P1", at="2020-01-01T10:00", burden=1.2, micro=2, qrs=90, authority="North")
    undated = add_ecg(store, "P1", at=None, **ours)
    for patient_id, other in (("P1", {"authority": "South"}), ("P1", {"authority": None}), ("P2", {})):
        add_ecg(store, patient_id, at="2025-12-01T10:00", **ours | other)
    add_ecg(store, "P1", at="2025-12-02T10:00", meta={"data_kind": "test"}, **ours)
    add_ecg(store, "P1", at="2025-12-04T10:00", origin=Origin("console", "console", False), **ours)
    intake.retract(add_ecg(store, "P1", at="2025-12-03T10:00", **ours), "wrong_patient", "someone")

    page = client.get(f"/console/patients/{second}")
    assert reports_on(page) == [third, second, first, undated]
    steps = html(page).xpath("//td[@data-label='Since the previous']/text()")
    assert steps == ["Burden rose from 1.0 to 40.0.", "Within repeatability."]
    assert html(page).xpath("//figure/svg/@aria-label")[0] == "Burden, oldest first: 1.2, 1.0, 40.0."
    assert audited(store)[-1] == ("read_history", second)
    chosen = client.get(page.url, params={"overlay": [first, third]})
    assert text(chosen, "//ul[@class='pens']") == "3 · 2026-01-01 10:00 1 · 2020-01-01 10:00"

    said = "Compared with that of 2025-06-01 10:00. Burden rose from 1.0 to 40.0. No change beyond"
    assert all(said in text(client.get(f"/reports/{third}{kind}")) for kind in ("", ".html"))
    assert "previous ECG" not in client.get(f"/reports/{first}").text
    pdf = client.get(f"/reports/{third}.pdf").content
    assert said in subprocess.check_output([installed("pdftotext"), "-", "-"], input=pdf).decode()


def test_another_birth_date_under_one_id_is_pointed_out_and_not_compared(client, store):
    add_ecg(store, at="2025-01-01T10:00", qrs=160, birth_date="1940-01-01")
    ecg_id = add_ecg(store, qrs=80, birth_date="1990-01-01")
    page = client.get(f"/console/patients/{ecg_id}")
    assert "birth dates of these ECGs differ" in text(page)
    assert "fell" not in text(page) + text(client.get(f"/reports/{ecg_id}"))


def test_lists_lead_with_the_interpretation_and_only_abnormal_and_high_are_red(client, store):
    add_ecg(store, "OLD", fields={"interpretation": None})
    add_ecg(store, "COMMON", micro=4, fragmentation="common_variant", micro_fragmentation="borderline")
    add_ecg(store, "BOTH", micro=9, fragmentation="abnormal", micro_fragmentation="high")
    rows = html(client.get("/console/results")).xpath("//tr[td]")
    red = [[each.text_content() for each in row.xpath(".//*[contains(@class, 'alarm')]")] for row in rows]
    assert red == [["■ Abnormal fragmentation", "■ High"], [], []]
    assert "Common variant" in rows[1].text_content()
    assert "Not interpreted" in rows[2].text_content()


def test_lists_filter_by_interpretation_cart_day_and_name(client, store):
    plain = {"fragmentation": "none", "micro_fragmentation": "normal"}
    add_ecg(store, "A", family_name="Müller", given_name="Eva", **plain | {"fragmentation": "abnormal"})
    add_ecg(store, "B", family_name="Mullins", origin=Origin("http", "icu"), **plain)
    last = add_ecg(store, "C", family_name="Chen", **plain | {"micro_fragmentation": "high"})
    scored_at = store.results.get(last).scored_at
    east, west = (time.strftime("%F", time.gmtime(scored_at + hours * 3600)) for hours in (14, -12))

    def found(**form):
        response = client.post(
            "/console/search", data={"cart": "", "since": "", **form}, follow_redirects=True
        )
        assert not re.search("mul", str(response.url), re.IGNORECASE)
        return listed(response)

    assert found(fragmentation="abnormal") == found(query="muller, e") == ["A"]
    assert found(micro="high") == ["C"]
    assert found(query="MUL") == ["B", "A"]
    assert found(query="mul", cart="icu") == ["B"]
    assert found(since=east, until=east, zone="Etc/GMT-14") == ["C", "B", "A"]
    assert found(since=east, zone="Etc/GMT+12") == found(until=west, zone="Etc/GMT-14") == []
    assert client.get("/console/results?fragmentation=bad").status_code == 422

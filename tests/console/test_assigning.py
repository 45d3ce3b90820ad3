import pytest

from tests.console.helpers import add_ecg, audited, html, listed, save_labels, text


def assign(client, ecg_id, **form):
    return client.post(f"/reports/{ecg_id}/assign", data=form, follow_redirects=True)


def standing(client, ecg_id):
    return client.get(f"/v1/ecgs/{ecg_id}").headers.get("fqrs-standing")


def test_an_unidentified_ecg_is_shown_as_such_checked_and_assigned_once(client, store):
    known = add_ecg(store, "P1", authority="North", family_name="Doe", birth_date="1950-02-03")
    ecg_id = add_ecg(store, None, family_name="Roe")
    assert listed(client.get("/console/unidentified")) == ["No patient id"]
    assert "Unidentified." in text(client.get(f"/reports/{ecg_id}.html"))
    assert (standing(client, known), standing(client, ecg_id)) == (None, "unidentified")
    assert client.get(f"/console/patients/{ecg_id}").status_code == 404

    check = assign(client, ecg_id, id=" P1 ", authority="North", family_name="doe", birth_date="1950-03-02")
    assert html(check).xpath("//*[@role='alert']/text()") == [
        "▲ Family name: this ECG says Roe.",
        "▲ Birth date: the latest ECG under this number says 1950-02-03.",
    ]
    assert store.results.get(ecg_id).result.is_unidentified
    done = assign(client, ecg_id, **html(check).xpath("//main//form")[0].fields, step="confirm")
    new_id = done.url.path.rpartition("/")[2]
    patient = store.results.get(new_id).result.patient
    assert (patient.id, patient.authority, standing(client, new_id)) == ("P1", "North", "assigned")
    assert ("token@127.0.0.1", "assign_patient") in [
        (each.actor, each.action) for each in store.audit.recent()
    ]
    assert "P1" not in str(audited(store))
    assert listed(client.get("/console/unidentified")) == []
    assert new_id in client.get(f"/console/patients/{known}").text
    assert f'href="/reports/{new_id}"' in client.get(f"/reports/{ecg_id}").text
    assert [assign(client, each, id="P2", step="confirm").status_code for each in (ecg_id, known)] == [
        409
    ] * 2


@pytest.mark.parametrize(
    "fault",
    [
        {"id": " "},
        {"id": "P\u200b1"},
        {"birth_date": "03.02.1950"},
        {"birth_date": "2999-01-01"},
        {"sex": "x"},
    ],
)
def test_a_faulty_form_assigns_nothing(client, store, fault):
    ecg_id = add_ecg(store, None)
    assert assign(client, ecg_id, **{"id": "P1", "step": "confirm", **fault}).status_code == 422
    assert store.results.get(ecg_id).result.is_unidentified


def test_a_retraction_shows_everywhere_and_leaves_no_score(client, store):
    ecg_id = add_ecg(store, fragmentation="abnormal")
    save_labels(client, ecg_id)
    assert client.post(f"/reports/{ecg_id}/retract").status_code == 409
    page = client.post(f"/reports/{ecg_id}/retract", data={"cause": "wrong_patient"}, follow_redirects=True)
    for shown in (page, client.get(f"/reports/{ecg_id}.html")):
        assert "Retracted. Do not use this result: it was filed under the wrong patient" in text(shown)
        assert not html(shown).xpath("//main//svg")
    assert "Retracted – No result" in text(client.get("/console/results"))
    result = client.get(f"/v1/ecgs/{ecg_id}").json()
    assert (result["reason"]["code"], result["fqrs"]["burden"]) == ("retracted", None)
    assert standing(client, ecg_id) == "retracted"
    assert "P2" in text(assign(client, ecg_id, id="P2", step="confirm"))


def test_test_data_is_marked_and_neither_assigned_nor_labelled(client, store):
    ecg_id = add_ecg(store, None, meta={"data_kind": "test"})
    for path in ("/console/results", f"/reports/{ecg_id}"):
        assert "Test data" in text(client.get(path))
    assert standing(client, ecg_id) == "test"
    assert listed(client.get("/console/unidentified")) == []
    assert assign(client, ecg_id, id="P1", step="confirm").status_code == 409
    assert save_labels(client, ecg_id).status_code == 409

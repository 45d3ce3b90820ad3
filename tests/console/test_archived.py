"""The console and the API on results that Redis has forgotten."""

from fqrs_gateway.archive import ArchiveSettings, Records
from fqrs_shared.network import free_port
from tests.archive.helpers import Hospital
from tests.console.helpers import add_ecg, listed, save_labels, text


def test_reports_merged_histories_and_labels_come_from_the_archive(store, start_console, tmp_path):
    with Hospital(store, f"sqlite:///{tmp_path}/archive.sqlite") as hospital:
        old = add_ecg(store, "TEMP", at="2019-01-01T10:00", authority="GEN", qrs=90, family_name="Doe")
        hospital.merge("TEMP", "K7")
        hospital.years_later()
        new, client = add_ecg(store, "K7", authority="GEN", qrs=150), start_console(records=hospital.records)

        assert client.get(f"/v1/ecgs/{old}").json()["patient"]["id"] == "TEMP"
        assert listed(client.post("/console/search", data={"query": "do"}, follow_redirects=True)) == ["TEMP"]
        history = text(client.get(f"/console/patients/{new}"))
        assert "TEMP (GEN)" in history
        assert "QRS duration rose from 90 ms to 150 ms" in history
        assert "Read by Ada" in client.get(save_labels(client, old).headers["location"]).text
        hospital.years_later()
        assert old in client.get("/console/labels.csv").text


def test_an_absent_archive_is_never_taken_for_an_empty_one(store, start_console):
    archive = ArchiveSettings(database_url=f"postgresql://fqrs@127.0.0.1:{free_port()}/fqrs").archive()
    client, ecg_id = start_console(records=Records(store, archive)), add_ecg(store)
    for path in ("/console/results", f"/console/patients/{ecg_id}", f"/reports/{ecg_id}"):
        page = client.get(path)
        assert (page.status_code, "archive cannot be reached" in text(page)) == (200, True)
    for refused in (client.get("/reports/0123"), client.get("/v1/ecgs/0123"), save_labels(client, ecg_id)):
        assert (refused.status_code, "archive" in refused.text) == (503, True)

import httpx
import pytest

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.console import results
from fqrs_gateway.formats import to_message
from fqrs_shared.metadata import Metadata
from fqrs_shared.network import free_port
from fqrs_shared.result import Result
from tests.console.helpers import CART, add_ecg, add_result, audited, html, listed


def search(client, query, **form):
    return client.post("/console/search", data={"query": query, **form}, follow_redirects=True)


def test_every_route_needs_the_token_and_every_change_the_same_site(client, store):
    ecg_id = add_result(store)
    reads = ["/", "/console/state", "/console/results", "/console/review", "/console/dead-letters"]
    reads += ["/console/labels", "/console/labels.zip", f"/reports/{ecg_id}", f"/reports/{ecg_id}.pdf"]
    changes = [
        "/console/search",
        "/console/score",
        "/console/labels/remove",
        "/console/dead-letters/1/replay",
    ]
    changes += [f"/reports/{ecg_id}/labels", f"/reports/{ecg_id}/dismiss"]
    with httpx.Client(base_url=client.base_url, trust_env=False) as stranger:
        assert {stranger.get(path).status_code for path in reads} == {401}
    assert {client.post(path, headers={"Sec-Fetch-Site": "cross-site"}).status_code for path in changes} == {
        403
    }
    assert audited(store) == []


def test_a_search_finds_a_patient_or_an_order_and_keeps_them_out_of_urls_and_the_audit(client, store):
    add_result(store, "Müller-17", order_id="ORD-1")
    add_result(store, "Müller-17", order_id="ORD-2", to_review=["V1"])
    add_result(store, "P2", order_id="ORD-3")
    found = search(client, " müller-17 ")
    assert listed(found) == ["Müller-17"] * 2
    assert "ller" not in f"{found.url} {store.audit.recent()} {store.redis.keys()}"
    assert listed(search(client, "ORD-3")) == ["P2"]
    assert listed(search(client, "Müller-17", review="on")) == ["Müller-17"]
    assert "Nothing found" in search(client, "Müller-1").text
    assert audited(store) == [("list_results", "search")] * 4


def test_lists_are_paged_newest_first_without_a_gap(client, store, monkeypatch):
    monkeypatch.setattr(results, "PAGE_SIZE", 2)
    for number in range(3):
        add_result(store, f"P{number}")
    for first in (client.get("/console/results"), search(client, "A1")):
        (older,) = html(first).xpath("//a[.='Older']/@href")
        second = client.get(first.url.join(older))
        assert (listed(first), listed(second)) == (["P2", "P1"], ["P0"])
        assert not html(second).xpath("//a[.='Older']")


def test_results_of_one_moment_are_not_lost_between_two_pages(client, store, monkeypatch):
    monkeypatch.setattr(results, "PAGE_SIZE", 2)
    client.post(f"/reports/{add_ecg(store, None)}/assign", data={"id": "P1", "step": "confirm"})
    add_ecg(store, "P2")
    first = client.get("/console/results")
    second = client.get(first.url.join(html(first).xpath("//a[.='Older']/@href")[0]))
    assert sorted(listed(first) + listed(second)) == ["No patient id", "P1", "P2"]


def test_a_report_is_served_as_a_file_and_each_reading_is_audited(client, store):
    ecg_id = add_result(store)
    pdf, page = client.get(f"/reports/{ecg_id}.pdf"), client.get(f"/reports/{ecg_id}.html")
    assert (pdf.headers["content-type"], pdf.content[:5]) == ("application/pdf", b"%PDF-")
    assert "MRN1" in page.text
    assert audited(store) == [("read_result", ecg_id)] * 2


def test_a_result_whose_traces_have_gone_shows_its_numbers_and_can_leave_the_review_list(client, store):
    ecg_id = add_result(store, to_review=["V1"], with_evidence=False)
    page = client.get(f"/reports/{ecg_id}")
    assert "No traces are kept" in page.text
    assert not html(page).xpath("//input[@type='radio']")
    assert listed(client.post(f"/reports/{ecg_id}/dismiss", follow_redirects=True)) == []
    assert ("dismiss_review", ecg_id) in audited(store)


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        ("/reports/0123", 404, "No ECG has this id"),
        ("/reports/0123.docx", 404, "html, pdf, png"),
        ("/console/results?search=0123", 404, "has expired"),
        ("/console/results?before=nan", 422, "not valid"),
    ],
)
def test_a_wrong_address_gets_a_page_that_says_why(client, path, status, message):
    response = client.get(path)
    assert response.status_code == status
    assert message in html(response).xpath("string(//*[@role='alert'])")


def test_without_redis_a_page_says_so(start_console):
    response = start_console(f"redis://127.0.0.1:{free_port()}").get("/")
    assert (response.status_code, response.headers["retry-after"]) == (503, "5")
    assert "Redis cannot be reached" in response.text


def test_a_replayed_dead_letter_is_queued_again_and_leaves_the_list(client, store, intake):
    intake.submit(to_message(synthetic_ecg()), CART)
    job = store.jobs.take("w1")
    failure = Result.rejected(job.ecg_id, Metadata(), "worker_crashed", "It stopped three workers.")
    store.jobs.set_aside("w1", job, failure)
    page = client.get("/console/dead-letters")
    assert "It stopped three workers." in page.text
    (action,) = html(page).xpath("//td/form/@action")
    assert "There are no dead letters" in client.post(action).text
    assert store.jobs.is_waiting(job.ecg_id)
    assert "replay_dead_letter" in dict(audited(store))
    assert client.post(action).status_code == 404

from contextlib import ExitStack

import httpx
import pytest
from fastapi import FastAPI

from fqrs_gateway.console import Console
from tests.console.helpers import SEND_TOKEN, add_ecg, add_result, html, save_labels, text
from tests.http.provider import sign_in

pytestmark = pytest.mark.filterwarnings("ignore:get_jwt_config")

READING = {
    *("GET /", "GET /console", "GET /console/state", "GET /console/static/{name}", "POST /console/search"),
    *("GET /console/results", "GET /console/review", "GET /console/review/next", "GET /console/unidentified"),
    *("GET /reports/{ecg_id}", "GET /reports/{ecg_id}.{file_type}", "GET /console/patients/{ecg_id}"),
}
SHARED = {"GET /console/labels", "GET /console/score", "POST /console/score"}
REVIEWING = {"POST /reports/{ecg_id}/labels", "POST /reports/{ecg_id}/dismiss"}


@pytest.fixture
def person(client):
    with ExitStack() as stack:

        def signed_in(subject):
            browser = stack.enter_context(
                httpx.Client(base_url=client.base_url, trust_env=False, timeout=120)
            )
            sign_in(browser, subject)
            return browser

        yield signed_in


def test_every_route_opens_to_its_roles_alone(client, person, intake):
    app = FastAPI()
    app.include_router(Console(intake).router)
    routes = {f"{method.upper()} {path}" for path, each in app.openapi()["paths"].items() for method in each}

    def opened(browser, **options):
        requests = {route: route.replace("{", "").replace("}", "").split() for route in routes}
        return {
            route
            for route, parts in requests.items()
            if browser.request(*parts, **options).status_code != 403
        }

    assert opened(client, headers={"Authorization": f"Bearer {SEND_TOKEN}"}) == set()
    assert opened(person("rita")) == READING
    assert opened(person("ann")) == READING | SHARED | REVIEWING
    assert opened(person("olga")) == routes - REVIEWING
    assert opened(client) == routes


def test_a_verified_readers_labels_are_theirs_alone_and_those_who_only_read_see_all(client, store, person):
    ecg_id, ann, namesake = add_result(store), person("ann"), person("other-ann")
    assert save_labels(ann, ecg_id, "Bo Chen").status_code == 409
    assert save_labels(ann, ecg_id, "", I="present").status_code == 303
    assert "Read by" not in namesake.get(f"/reports/{ecg_id}").text
    for other in (namesake, client):
        assert save_labels(other, ecg_id, "Ann Ødegård").status_code == 303
    page = ann.get(f"/reports/{ecg_id}")
    assert (text(page).count("Read by"), "Notched: I." in text(page)) == (1, True)
    changed = dict(html(page).get_element_by_id("review").fields) | {"II": "present"}
    assert ann.post(f"/reports/{ecg_id}/labels", data=changed).status_code == 303
    assert ann.post(f"/reports/{ecg_id}/labels", data=changed | {"II": "unsure"}).status_code == 409

    page = person("rita").get(f"/reports/{ecg_id}")
    assert (text(page).count("Read by"), html(page).xpath("//main//form")) == (3, [])
    assert len({row.split(",")[3] for row in client.get("/console/labels.csv").text.splitlines()[1:]}) == 3


def test_an_assignment_is_audited_under_the_verified_name(store, person):
    person("olga").post(f"/reports/{add_ecg(store, None)}/assign", data={"id": "P1", "step": "confirm"})
    actors = {each.actor for each in store.audit.recent() if each.action == "assign_patient"}
    assert actors == {"Olga Operates [oidc:olga]@127.0.0.1"}

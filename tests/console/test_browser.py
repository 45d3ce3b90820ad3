"""The console in real Chromium. Any script error, or any request to another server, fails the test."""

import re

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.formats import to_message
from fqrs_gateway.report import render
from fqrs_shared.errors import RejectionError
from tests.console.helpers import CART, TOKEN, add_ecg, add_result, audited, save_labels
from tests.report.cases import MARKUP, fragmented, identity
from tests.support.servers import installed

TIMEOUT_MS = 90_000
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
}"""


@pytest.fixture(scope="module")
def browser():
    chromium = installed("chromium")
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def signed_in(browser, shared_console):
    page = browser.new_page(base_url=str(shared_console.base_url), timezone_id="Asia/Tokyo")
    page.set_default_timeout(TIMEOUT_MS)
    page.goto("/console/score")
    page.get_by_text("Use the access token instead").click()
    page.get_by_label("Your name").fill("Dr Åse")
    page.get_by_label("Access token").fill(TOKEN)
    page.keyboard.press("Enter")
    page.wait_for_url("/console/score")
    page.faults = []
    ours = (str(shared_console.base_url), "data:")
    page.on("request", lambda request: request.url.startswith(ours) or page.faults.append(request.url))
    page.on("pageerror", lambda error: page.faults.append(error))
    page.on("console", lambda line: "Content Security Policy" in line.text and page.faults.append(line.text))
    return page


@pytest.fixture
def page(signed_in, store):
    yield signed_in
    signed_in.goto("about:blank")
    signed_in.set_viewport_size({"width": 1280, "height": 720})
    faults, signed_in.faults = signed_in.faults, []
    assert faults == []


def tab_to(page, target):
    for _ in range(60):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"The Tab key never reaches {target}")


def announced(store):
    return store.redis.xlen(store.key("results"))


def test_the_overview_follows_the_service_and_says_when_it_cannot(page, store, intake):
    page.goto("/")
    expect(page.get_by_text("No worker is running")).to_be_visible()
    store.deliveries.register(["mllp"])
    add_result(store)
    intake.submit(to_message(synthetic_ecg()), CART)
    store.members.heartbeat("worker", "worker-one", {})
    expect(page.get_by_role("row", name="worker-one")).to_be_visible()
    expect(page.locator("#hour, #queue, #workers, #dead")).to_have_text(["1", "1", "1", "0"])
    expect(page.get_by_role("row", name="ward-7")).to_be_visible()
    expect(page.get_by_role("row", name="mllp")).to_contain_text("1, oldest")

    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("These figures are old")
    page.context.set_offline(False)


def test_a_review_by_keyboard_alone(page, store, client):
    add_result(store, "NEXT", to_review=["II"])
    ecg_id = add_result(store, "MRN1", to_review=["V1"])
    add_result(store, "CLEAR")
    page.goto("/console/review")
    expect(page.locator("td > a > bdi")).to_have_text(["MRN1", "NEXT"])
    tab_to(page, page.get_by_role("link", name="MRN1"))
    page.keyboard.press("Enter")
    page.wait_for_url(f"/reports/{ecg_id}")

    tab_to(page, page.get_by_role("link", name="Needs review"))
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_role("button", name="Save labels"))
    page.keyboard.press("Enter")
    # The lead to review has no answer yet, so the browser goes there instead of saving.
    expect(page.locator("[name=V1][value=present]")).to_be_focused()
    for key in ("Space", "Tab", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("status")).to_contain_text("Your labels are saved")

    table = client.get("/console/labels.csv").text
    assert all(f"{ecg_id},MRN1,{said}" in table for said in ("V1,Dr Åse,1", "V2,Dr Åse,0", "V3,Dr Åse,1"))
    assert {each.actor for each in store.audit.recent() if each.subject == ecg_id} == {"Dr Åse@127.0.0.1"}
    tab_to(page, page.get_by_role("link", name="Next ECG to review"))
    page.keyboard.press("Enter")
    expect(page.locator(".patient")).to_contain_text("NEXT")


@pytest.mark.filterwarnings("ignore:get_jwt_config")
def test_two_readers_share_a_browser_and_sign_in_at_the_identity_provider(browser, client, store):
    path = f"/reports/{add_result(store, to_review=['V1'])}"
    with browser.new_context(base_url=str(client.base_url)) as context:
        # The provider's page names a style sheet on the internet.
        context.route(re.compile("^https://"), lambda route: route.abort())
        page = context.new_page()
        page.set_default_timeout(TIMEOUT_MS)
        for subject, name, answer in (("ann", "Ann Ødegård", "present"), ("bo", "Bo Chen", "absent")):
            page.goto(path)
            page.get_by_role("link", name="hospital account").click()
            page.get_by_role("button", name=subject, exact=True).first.click()
            expect(page.locator(".sign")).to_contain_text(f"Reader {name}")
            assert (page.locator("[name=V1]:checked").count(), page.get_by_text("Read by").count()) == (0, 0)
            page.check(f"[name=V1][value={answer}]")
            page.get_by_role("button", name="Save labels").click()
            expect(page.get_by_text("Read by")).to_have_text([f"Read by {name}"])
            page.get_by_role("button", name="Sign out").click()
            page.wait_for_url("/login")
    savers = [each.actor for each in store.audit.recent() if each.action == "save_labels"]
    assert savers == ["Bo Chen [oidc:bo]@127.0.0.1", "Ann Ødegård [oidc:ann]@127.0.0.1"]


def test_a_file_dropped_on_any_page_is_scored_and_not_sent_to_the_ehr(page, store, request):
    message = to_message(synthetic_ecg(notched_leads=("V2", "V3"), meta=identity("DROPPED")))
    page.goto("/")
    page.evaluate(DROP, ["ecg.json", message.decode()])
    expect(page.get_by_role("heading", name="Scoring…")).to_be_visible()
    request.getfixturevalue("worker")
    expect(page.locator(".headline")).to_contain_text("V2")
    expect(page.locator(".tools")).to_contain_text("Not sent to the EHR")
    assert announced(store) == 0


def test_a_wfdb_record_is_sent_whole_and_a_bare_table_is_asked_about(page, store, tmp_path):
    leads = synthetic_ecg().leads
    samples = np.column_stack(list(leads.values())).astype("<i2")
    samples.tofile(tmp_path / "r.dat")
    signals = [f"r.dat 16 1000/mV 16 0 0 {samples[:, i].sum(dtype='<i2')} 0 {n}" for i, n in enumerate(leads)]
    (tmp_path / "r.hea").write_text("\n".join(["r 8 500 5000", *signals]))
    np.savetxt(tmp_path / "t.csv", 4 * samples, "%d", ",")
    page.goto("/console/score")
    page.locator("#files").set_input_files(sorted(tmp_path.iterdir()))
    expect(page.locator("#outcomes li")).to_contain_text(["r.hea: Open its report", "t.csv: "])

    page.get_by_label("Sampling rate").fill("500")
    page.get_by_label("Unit or step").fill("0.5uV")
    page.get_by_label("Leads").fill(",".join(leads))
    page.get_by_role("button", name="Try again").click()
    page.wait_for_url("/reports/*")
    assert store.status().queues["live"].waiting == 2


def test_a_search_survives_going_back_and_shows_local_times(page, store):
    add_result(store, "OTHER")
    ecg_id = add_result(store, "MRN 1/ü")
    page.goto("/console/results")
    page.get_by_label("Patient id or order").fill("mrn 1/Ü")
    page.keyboard.press("Enter")
    page.wait_for_url("**?search=*")
    page.get_by_role("link", name="MRN 1/ü").click()
    page.wait_for_url(f"/reports/{ecg_id}")
    page.go_back()
    expect(page.locator("td > a > bdi")).to_have_text(["MRN 1/ü"])
    in_tokyo = np.datetime64(int(store.results.get(ecg_id).scored_at) + 9 * 3600, "s").astype("M8[m]")
    expect(page.locator("time")).to_have_text(str(in_tokyo).replace("T", " "))


def test_a_dead_letter_shows_its_reason_and_stays_if_its_replay_fails(page, store, intake):
    receipt = intake.submit(b"not an ECG", CART)
    page.goto("/console/dead-letters")
    expect(page.get_by_role("row", name="ward-7")).to_contain_text(receipt.reason.message)
    page.get_by_role("button", name="Replay").click()
    expect(page.get_by_role("alert")).to_contain_text("The replay failed, and the letter is kept")
    assert ("replay_dead_letter", receipt.dead_letter_id) in audited(store)


def test_every_page_keeps_text_as_text_and_passes_an_accessibility_audit(page, store, intake, client):
    page.set_viewport_size({"width": 390, "height": 800})
    labelled = add_result(store, MARKUP, order_id=MARKUP, family_name=MARKUP)
    save_labels(client, labelled, MARKUP)
    add_result(store, MARKUP, to_review=["V1"])
    intake.reject(b"x", CART, RejectionError("bad", MARKUP))
    store.members.heartbeat("worker", MARKUP, {})
    lists = [f"/console/{name}" for name in ("results", "unidentified", "labels", "dead-letters", "score")]
    add_ecg(store, MARKUP, at="2020-01-01")
    forms = [f"/reports/{add_ecg(store, None, family_name=MARKUP)}/{name}" for name in ("assign", "retract")]
    for path in ("/", *lists, *forms, f"/console/patients/{labelled}", f"/reports/{labelled}"):
        page.goto(path)
        assert page.locator("img").count() == 0
        assert MARKUP in page.inner_text("main") or path == "/console/score"
        assert page.evaluate("document.documentElement.scrollWidth") == 390, path
        audit = Axe().run(page)
        assert audit.violations_count == 0, f"{path}: {audit.generate_report()}"


def test_the_html_report_opens_offline_and_prints_to_scale(browser, tmp_path):
    (tmp_path / "report.html").write_bytes(render(*fragmented(), "html"))
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.get_by_role("img", name="Median QRS")).to_have_count(11)
        page.emulate_media(media="print")
        assert page.locator(".strip svg").bounding_box()["width"] == pytest.approx(260 / 25.4 * 96, abs=0.5)

"""FHIR servers on loopback: Medplum's router where it is installed, and a stand-in that can misbehave."""

import json
import os
import re
import sys
import threading
import time
import uuid
from collections import deque, namedtuple
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs

import pytest

from fqrs_shared.network import LOOPBACK, free_port
from tests.support.servers import ROOT, Process, accepts, installed

Request = namedtuple("Request", "path headers body at")


class Medplum(Process):
    def __init__(self):
        modules = Path(os.environ.get("FQRS_TEST_NODE_MODULES", ROOT / ".venv/node_modules"))
        if not (modules / "@medplum/fhir-router").is_dir():
            pytest.skip("Medplum is not installed: make fhir-server")
        program = installed("node")
        super().__init__()
        self.port = free_port()
        self.url = f"http://{LOOPBACK}:{self.port}/fhir"
        self.command = [program, str(Path(__file__).with_name("medplum.cjs")), str(self.port)]
        self.environment = {**os.environ, "NODE_PATH": str(modules)}

    def is_ready(self):
        return accepts(self.port)


class StandIn(ThreadingHTTPServer):
    """Knows update, conditional create and search by identifier.

    `script` holds answers (status, document, headers) that come first. `guard` may answer any request.
    """

    def __init__(self, port=0, tls=None, resources=None, on_update=lambda _written: None):
        super().__init__((LOOPBACK, port), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://{LOOPBACK}:{self.server_port}/fhir"
        self.resources = {} if resources is None else resources
        self.requests, self.script = [], deque()
        self.guard = lambda _request: None
        self.on_update = on_update
        self.lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *details):
        if not isinstance(sys.exception(), ConnectionError):  # As when its sender is killed.
            super().handle_error(*details)

    def answer(self, method, request):
        self.requests.append(request)
        if scripted := self.script.popleft() if self.script else self.guard(request):
            return scripted
        if method == "GET":
            kind = request.path.split("?")[0].split("/")[2]
            found = [each for each in self.resources.values() if each["resourceType"] == kind]
        elif request.path.endswith("/_search"):
            found = self._patients(request.body.decode())
        else:
            return self._transact(json.loads(request.body))
        return 200, _bundle("searchset", resource=found), {}

    def _patients(self, query):
        """Escapes are undone. A bare comma means "or", and a value without a system matches any."""
        found = []
        for token in re.findall(r"(?:\\.|[^,\\])+", parse_qs(query)["identifier"][0]):
            parts = [re.sub(r"\\(.)", r"\1", part) for part in re.findall(r"(?:\\.|[^|\\])+", token)]
            wanted = dict(zip(("value", "system"), reversed(parts), strict=False)).items()
            found += [
                each
                for name, each in self.resources.items()
                if name.startswith("Patient/")
                and any(wanted <= number.items() for number in each["identifier"])
            ]
        return found

    def _transact(self, bundle):
        places, written = {}, {}
        for entry in bundle["entry"]:
            request, place = entry["request"], entry["request"]["url"]
            matches = self._patients(request["ifNoneExist"]) if "ifNoneExist" in request else []
            if len(matches) > 1:
                return 412, outcome("multiple-matches"), {}
            if request["method"] == "POST":
                place += f"/{matches[0]['id'] if matches else uuid.uuid4()}"
            if not matches:
                written[place] = {**entry["resource"], "id": place.split("/")[1]}
            places[entry.get("fullUrl", place)] = place
        written = json.loads(
            re.sub(r"urn:uuid:[-0-9a-f]{36}", lambda found: places[found[0]], json.dumps(written))
        )
        self.resources.update(written)
        self.on_update(written)
        responses = [{"status": "200 OK", "location": f"{place}/_history/1"} for place in places.values()]
        return 200, _bundle("transaction-response", response=responses), {}


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(size := int(self.headers.get("Content-Length", 0)))
        if len(body) < size:  # Its sender was killed.
            return
        with self.server.lock:
            request = Request(self.path, self.headers, body, time.monotonic())
            status, document, headers = self.server.answer(self.command, request)
        content = document if isinstance(document, bytes) else json.dumps(document).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = answer  # noqa: N815

    def log_message(self, *_):
        pass


def outcome(code, diagnostics="As the test says"):
    issue = {"severity": "error", "code": code, "diagnostics": diagnostics}
    return {"resourceType": "OperationOutcome", "issue": [issue]}


def _bundle(kind, **parts):
    ((name, items),) = parts.items()
    return {"resourceType": "Bundle", "type": kind, "entry": [{name: item} for item in items]}

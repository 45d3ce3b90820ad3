"""The hospital around the service: carts that resend only until they are acknowledged, and a checking EHR."""

import gzip
import hashlib
import http.client
import itertools
import json
import queue
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, closing, suppress

import fqrs
from fqrs.hl7_receiver import Hl7Receiver
from fqrs_gateway.encodings.cart_message import encode_attachment
from fqrs_gateway.formats import to_message
from fqrs_gateway.transports.mllp import MllpClient
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.network import LOOPBACK
from tests.faults.peers import HEART_RATE, FhirEhr, as_dicom, dicom_template, store_by_dicom
from tests.formats.writers import stepped_ecg
from tests.support.hospital import MqttUser

DESTINATIONS = ("mqtt", "mllp", "fhir")
TRANSPORTS = ("mqtt", "dicom", "mllp", "mqtt", "folder", "http")
# Then a sender turns to the next gateway.
ECGS_PER_TURN = 10
WAVEFORMS = 11
MESSAGE_IDS = 7
RESEND_AFTER_SILENCE_S = 2.0
# Sends what is no ECG, and is the only one to leave dead letters.
ROGUE_CART = "rogue"
LARGE_BYTES = 5 * 2**20


class Ecgs:
    """ECG n is patient Pn's. Waveforms and message ids repeat, so that neither tells two ECGs apart."""

    def __init__(self, seed):
        self._waveforms = [
            stepped_ecg(seed * WAVEFORMS + n, heart_rate_bpm=50 + 4 * n, notched_leads=["V2", "V3"][: n % 3])
            for n in range(WAVEFORMS)
        ]
        self._results = [fqrs.analyze(waveform).to_dict() for waveform in self._waveforms]
        marks = Metadata(message_id="@message@", patient=Patient(id="@patient@"), order_id="@order@")
        self._templates = [to_message(waveform.with_meta(**dict(marks))) for waveform in self._waveforms]
        self._dicom_templates = list(map(dicom_template, self._waveforms))
        # The places in TRANSPORTS whose next ECG is large.
        self.large_to_come = set()

    def transport(self, number):
        return TRANSPORTS[number % len(TRANSPORTS)]

    def payload(self, number):
        meta = Metadata(
            message_id=f"m{number % MESSAGE_IDS}", patient=Patient(id=f"P{number}"), order_id=f"O{number}"
        )
        is_large = number % len(TRANSPORTS) in self.large_to_come
        self.large_to_come.discard(number % len(TRANSPORTS))
        if self.transport(number) == "dicom":
            dataset = as_dicom(self._dicom_templates[number % WAVEFORMS], meta.patient.id, meta.order_id)
            if is_large:
                dataset.private_block(0x0009, "CART", create=True).add_new(1, "OB", bytes(LARGE_BYTES))
            return dataset
        message = self._templates[number % WAVEFORMS]
        for mark, value in (
            ("message", meta.message_id),
            ("patient", meta.patient.id),
            ("order", meta.order_id),
        ):
            message = message.replace(f"@{mark}@".encode(), value.encode(), 1)
        if is_large:
            message += b" " * LARGE_BYTES
            # Some are small until they are unpacked.
            message = gzip.compress(message, 1) if number % 2 else message
        return encode_attachment(message, meta) if self.transport(number) == "mllp" else message

    def expected(self, number):
        return self._results[number % WAVEFORMS]


class Ehr:
    """Takes results from the EHR topic, over MLLP and as FHIR, and checks each against its patient's ECG."""

    def __init__(self, ecgs, mqtt_port):
        self._ecgs = ecgs
        self._mqtt_port = mqtt_port
        # For each destination and ECG, the ecg_id of every delivery.
        self.deliveries = {name: defaultdict(list) for name in DESTINATIONS}
        self.wrong = []
        self._mllp_port = 0
        self._fhir = FhirEhr(self.on_fhir)
        self.come_up()
        self.mllp_url, self.fhir_url = self._receiver.url, self._fhir.url

    def come_up(self):
        self._receiver = Hl7Receiver(self.on_hl7, self._mllp_port)
        self._mllp_port = self._receiver.port
        self._up = ExitStack()
        self._up.callback(self._receiver.close)
        self._up.enter_context(self._fhir)
        subscriber = MqttUser(self._mqtt_port, "ehr/ecg/results", client_id="ehr", on_message=self.on_json)
        self._up.enter_context(subscriber)

    def go_down(self):
        self._up.close()

    def missing(self, numbers):
        return set().union(*(set(numbers).difference(got) for got in self.deliveries.values()))

    def on_json(self, message):
        result = json.loads(message.payload)
        number = int(result["patient"]["id"][1:])
        expected = self._ecgs.expected(number)
        same = all(result[name] == expected[name] for name in ("measurements", "beats", "fqrs", "status"))
        self._record("mqtt", number, result["ecg_id"], same and result["order_id"] == f"O{number}")

    def on_hl7(self, payload):
        segments = [
            [field.split("^")[0] for field in line.split("|")] for line in payload.decode().split("\r")
        ]
        pid, obr = (next(each for each in segments if each[0] == name) for name in ("PID", "OBR"))
        number = int(pid[3][1:])
        rates = [float(each[5]) for each in segments if each[0] == "OBX" and each[3] == HEART_RATE]
        same = rates == [self._ecgs.expected(number)["measurements"]["heart_rate_bpm"]]
        self._record("mllp", number, obr[3], same and obr[2] == f"O{number}")

    def on_fhir(self, patient, order, ecg_id, rates):
        number = int(patient[1:])
        same = rates == [self._ecgs.expected(number)["measurements"]["heart_rate_bpm"]]
        self._record("fhir", number, ecg_id, same and order == f"O{number}")

    def _record(self, destination, number, ecg_id, right):
        self.deliveries[destination][number].append(ecg_id)
        if not right:
            self.wrong.append((destination, number))


class Carts:
    """An acknowledged ECG is never sent again unless asked for, so that nothing hides its loss."""

    def __init__(self, ecgs, mqtt_port, gateways, share):
        self._ecgs = ecgs
        self._share = share
        self._gateways = gateways
        self.acknowledged = set()
        self.outstanding = set()
        self.pushed_back = 0
        self._numbers = {}
        self._rogue_digest = None
        self._rejections = {}
        self._heard_at = time.monotonic()
        self._calls, self._stores = queue.Queue(), queue.Queue()
        self._stop = threading.Event()
        self._mqtt = MqttUser(mqtt_port, "ecg/receipts/#", on_message=self._on_receipt)
        self._threads = [
            threading.Thread(target=self._resend_unanswered),
            threading.Thread(target=self._call_gateways, args=(self._calls, self._call_each)),
            threading.Thread(target=self._call_gateways, args=(self._stores, self._store)),
        ]

    def __enter__(self):
        self._mqtt.__enter__()
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()
        self._mqtt.__exit__()

    def send(self, numbers):
        for number in numbers:
            self.outstanding.add(number)
            if self._ecgs.transport(number) == "mqtt":
                self._publish(number)
            elif self._ecgs.transport(number) == "folder":
                self._share.export(self._ecgs.payload(number))
                self._acknowledge(number)
            else:
                (self._stores if self._ecgs.transport(number) == "dicom" else self._calls).put(number)

    def send_rogue(self, payload):
        self._rogue_digest = hashlib.sha256(payload).hexdigest()
        self._mqtt.publish(f"ecg/in/{ROGUE_CART}", payload)

    def rogue_receipt(self):
        return self._rejections.get(self._rogue_digest)

    def _publish(self, number):
        payload = self._ecgs.payload(number)
        self._numbers[hashlib.sha256(payload).hexdigest()] = number
        self._heard_at = time.monotonic()
        self._mqtt.publish(f"ecg/in/cart-{number % 5}", payload)

    def _on_receipt(self, message):
        receipt = json.loads(message.payload)
        self._heard_at = time.monotonic()
        if receipt["status"] == "accepted":
            self._acknowledge(self._numbers[receipt["input_sha256"]])
        elif receipt["status"] == "rejected":
            self._rejections[receipt["input_sha256"]] = receipt

    def _acknowledge(self, number):
        self.acknowledged.add(number)
        self.outstanding.discard(number)

    def _resend_unanswered(self):
        while not self._stop.wait(0.1):
            if (
                time.monotonic() - self._heard_at > RESEND_AFTER_SILENCE_S
                and self._mqtt.client.is_connected()
            ):
                for number in sorted(self.outstanding.copy()):
                    if self._ecgs.transport(number) == "mqtt":
                        self._publish(number)

    def _call_gateways(self, waiting, call):
        gateways = itertools.cycle(self._gateways)
        while not self._stop.is_set():
            with suppress(queue.Empty):
                numbers = [waiting.get(timeout=0.1)]
                numbers += [waiting.get() for _ in range(min(waiting.qsize(), ECGS_PER_TURN - 1))]
                is_refused = False
                for number, is_accepted in zip(numbers, call(next(gateways), numbers), strict=True):
                    (self._acknowledge if is_accepted else waiting.put)(number)
                    is_refused |= not is_accepted
                self._stop.wait(0.1 * is_refused)

    def _store(self, gateway, numbers):
        return store_by_dicom(gateway.dicom_port, map(self._ecgs.payload, numbers))

    def _call_each(self, gateway, numbers):
        return (self._call(gateway, number) for number in numbers)

    def _call(self, gateway, number):
        payload = self._ecgs.payload(number)
        try:
            if self._ecgs.transport(number) == "mllp":
                with MllpClient(LOOPBACK, gateway.mllp_port) as client:
                    outcome = client.exchange(payload).outcome
                self.pushed_back += outcome == "retry"
                return outcome == "accepted"
            with closing(http.client.HTTPConnection(LOOPBACK, gateway.http_port, timeout=30)) as link:
                link.request("POST", "/v1/ecgs", payload)
                with link.getresponse() as answer:
                    return answer.status < 300 and json.load(answer)["status"] == "accepted"
        except (OSError, http.client.HTTPException):
            return False

"""A gateway's peak memory, with its children, under the costliest inputs on every transport at once.

python -m benchmarks.gateway_memory
"""

import argparse
import gzip
import socket
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import numpy as np
import psutil

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.encodings.cart_message import encode_attachment
from fqrs_gateway.formats import to_message
from fqrs_gateway.transports.mllp import MllpClient
from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.network import LOOPBACK
from fqrs_shared.recording import Recording
from tests.faults.harness import Gateway
from tests.faults.peers import Share, as_dicom, dicom_template, store_by_dicom
from tests.formats.costly import RARE_LETTER, REPEATS, largest_message
from tests.support.hospital import MqttUser
from tests.support.servers import EmbeddedBroker, EmbeddedRedis, http_get

META = Metadata(message_id="m", patient=Patient(id="P"))


def costly_inputs():
    """The last two outgrow the memory that a reader may use, and are refused."""
    rows = "".join(",".join([value] * 12) + "\n" for value in ("-100", "250", "-10", "750")) * REPEATS
    header = f"# {RARE_LETTER}\n# sampling rate: 1000 Hz\n" + ",".join(
        f"{lead} (uV)" for lead in STANDARD_LEADS
    )
    json = largest_message("-1.5,null,1.5,7.5", RARE_LETTER)
    return [
        json,
        f"{header}\n{rows}".encode(),
        f"<AnnotatedECG>{RARE_LETTER}{('<a/>' + '1' * 78) * 399_000}</AnnotatedECG>".encode(),
        json.replace(b'"leads"', b'"leads":{"I":[1]},"other"'),
        encode_attachment(gzip.compress(json, 1), META)
        + f"NTE|1||{RARE_LETTER}{'a' * 33_000_000}\r".encode(),
    ]


def costly_dicom():
    """As many samples, and a cart's own data up to the limit of an input."""
    samples = np.tile(np.float32([-100, 250, 10, 75]), REPEATS)
    dataset = as_dicom(dicom_template(Recording(dict.fromkeys(STANDARD_LEADS, samples), 1000)), "P", "O")
    dataset.private_block(0x0009, "CART", create=True).add_new(1, "OB", bytes(17 * 2**20))
    return dataset


def post(port, body):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), opener.open(f"http://{LOOPBACK}:{port}/v1/ecgs", body, 120) as answer:
        return answer.status
    return None


def exchange(port, body):
    with suppress(OSError), MllpClient(LOOPBACK, port) as client:
        client.exchange(encode_attachment(body, META))


def hold_connections(running, gateway, count):
    """Each has sent most of an ordinary ECG, and says no more."""
    head = b"POST /v1/ecgs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000000\r\n\r\n"
    for _ in range(count):
        with suppress(OSError):
            link = running.enter_context(socket.create_connection((LOOPBACK, gateway.http_port)))
            link.sendall(head + bytes(990_000))


def watch(gateway, stop, peaks):
    process = psutil.Process(gateway.process.pid)
    while not stop.wait(0.02):
        with suppress(psutil.Error):
            # A child that has not yet started its program shows its parent's memory.
            children = [each for each in process.children() if each.cmdline() != process.cmdline()]
            peaks.append(sum(each.memory_info().rss for each in (process, *children)) >> 20)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, default=3, help="of each input, on each transport")
    copies, inputs = parser.parse_args().copies, costly_inputs()
    packed = [gzip.compress(body, 1) for body in inputs]
    with ExitStack() as running:
        redis, broker = running.enter_context(EmbeddedRedis()), running.enter_context(EmbeddedBroker())
        settings = {"redis_url": redis.url, "mqtt_url": broker.url, "mqtt_settle_s": 0}
        share, dataset = Share(running), costly_dicom()
        gateway = running.enter_context(Gateway(**settings, **share.settings))
        cart = running.enter_context(MqttUser(broker.port, "ecg/receipts/#"))
        stop, peaks, scrapes_s = threading.Event(), [], []
        running.callback(stop.set)
        threading.Thread(target=watch, args=(gateway, stop, peaks)).start()
        hold_connections(running, gateway, 55)
        with ThreadPoolExecutor(64) as pool:
            for number, (body, small) in enumerate(list(zip(inputs, packed, strict=True)) * copies):
                pool.submit(post, gateway.http_port, body)
                pool.submit(post, gateway.http_port, small)
                pool.submit(exchange, gateway.mllp_port, small)
                pool.submit(list, store_by_dicom(gateway.dicom_port, [dataset]))
                share.export(body)
                cart.publish(f"ecg/in/holter-{number}", body).wait_for_publish(120)
            started = time.monotonic()
            cart.publish("ecg/in/bedside", to_message(synthetic_ecg(1, meta=META)))
            cart.wait_for("ecg/receipts/bedside", status="accepted")
            bedside_s = time.monotonic() - started
            while len({each.topic for each in cart.messages}) <= copies * len(inputs):
                started = time.monotonic()
                http_get(gateway.http_port, "/metrics")
                scrapes_s.append(time.monotonic() - started)
                time.sleep(0.5)
    print(f"peak memory      {max(peaks)} MiB\nbedside receipt  {bedside_s:.1f} s")
    print(f"slowest /metrics {max(scrapes_s, default=0):.1f} s")


if __name__ == "__main__":
    main()

"""Carts and an EHR on a plain paho client, as a user would write them."""

import json
import threading

import paho.mqtt.client as mqtt

from fqrs_shared.network import LOOPBACK
from tests.support.waiting import eventually


class MqttUser:
    """A context manager that reconnects by itself. With a `client_id`, its session is persistent."""

    def __init__(self, port, *topics, client_id="", on_message=None, clean=False):
        self.messages = []
        self.subscribed = threading.Event()
        keep = on_message or self.messages.append
        self.client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, client_id, clean_session=clean or not client_id
        )
        self.client.on_connect = lambda client, *_: client.subscribe([(topic, 1) for topic in topics])
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_message = lambda _client, _data, message: keep(message)
        self.client.reconnect_delay_set(0.1, 0.4)
        self.client.connect_async(LOOPBACK, port)

    def __enter__(self):
        self.client.loop_start()
        assert self.subscribed.wait(60)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload):
        return self.client.publish(topic, payload, qos=1)

    def received(self, topic, **fields):
        """The JSON messages on `topic` that have these values."""
        documents = [json.loads(message.payload) for message in list(self.messages) if message.topic == topic]
        return [document for document in documents if fields.items() <= document.items()]

    def wait_for(self, topic, **fields):
        return eventually(lambda: self.received(topic, **fields), what=f"{fields} on {topic}")[0]

"""Fails if a new aiomqtt or paho breaks what `mqtt/connection.py` relies on."""

import ast
import asyncio
import inspect

import aiomqtt

from penduwatch.mqtt import connection as adapter
from penduwatch.mqtt.connection import AIOMQTT_PRIVATE, PAHO_PRIVATE, Publication, connect
from penduwatch.mqtt.endpoint import Endpoint


async def test_each_listed_private_attribute_exists():
    client = aiomqtt.Client("127.0.0.1")  # It never connects.
    assert [name for name in AIOMQTT_PRIVATE if not hasattr(client, name)] == []
    assert [name for name in PAHO_PRIVATE if not hasattr(client._client, name)] == []


def test_the_lists_have_every_private_attribute_in_use():
    used = {
        node.attr
        for node in ast.walk(ast.parse(inspect.getsource(adapter)))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and ast.unparse(node.value) not in ("self", "connection")
    }
    assert used == {*AIOMQTT_PRIVATE, *PAHO_PRIVATE}


async def test_the_limits_of_an_mqtt_5_broker_are_adopted(rig):
    broker = rig.mosquitto("max_keepalive 10\nmax_inflight_messages 3")
    endpoint = Endpoint("127.0.0.1", broker.port, keepalive=60)
    async with connect(endpoint, lambda _: None, "test", version_5=True) as connection:
        assert connection._paho.keepalive == 10
        assert connection._paho.max_inflight_messages == 3


async def test_a_message_comes_again_until_it_is_acked(rig):
    endpoint, inbox = Endpoint("127.0.0.1", rig.mosquitto().port), asyncio.Queue()

    async def visit(payload, ack):
        async with connect(endpoint, inbox.put_nowait, "test", persistent=True) as connection:
            await connection.subscribe(["t"])
            await connection.publish("t", payload)
            seen = []
            while payload not in [body for body, _ in seen]:
                delivery = await asyncio.wait_for(inbox.get(), 30)
                seen.append((delivery.payload, delivery.redelivered))
                if ack:
                    delivery.ack()
            return seen

    assert await visit(b"1", ack=False) == [(b"1", False)]
    assert await visit(b"2", ack=True) == [(b"1", True), (b"2", False)]
    assert await visit(b"3", ack=True) == [(b"3", False)]


async def test_more_than_the_socket_takes_at_once_arrives_whole_and_in_order(rig):
    endpoint, inbox = Endpoint("127.0.0.1", rig.mosquitto().port), asyncio.Queue()
    payloads = [bytes([number]) * 2_000_000 for number in range(15)]
    async with connect(endpoint, inbox.put_nowait, "test") as connection:
        await connection.subscribe(["t"])
        await connection.publish_all([Publication("t", payload) for payload in payloads])
        assert [(await asyncio.wait_for(inbox.get(), 30)).payload for _ in payloads] == payloads

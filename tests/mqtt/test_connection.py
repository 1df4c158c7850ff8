"""Fails if a new aiomqtt or paho breaks the adapter's manual acknowledgement."""

import asyncio

from penduwatch.mqtt.connection import connect
from penduwatch.mqtt.endpoint import Endpoint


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
        await connection.publish_all([("t", payload, False) for payload in payloads])
        assert [(await asyncio.wait_for(inbox.get(), 30)).payload for _ in payloads] == payloads

"""MQTT packets written out by hand, for what no client library would send."""

import socket


def text(value):
    data = value.encode() if isinstance(value, str) else value
    return len(data).to_bytes(2) + data


def packet(first_byte, body=b""):
    size, length = len(body), b""
    while size > 127:
        size, digit = divmod(size, 128)
        length += bytes([digit + 128])
    return bytes([first_byte]) + length + bytes([size]) + body


def connect(client_id, clean=True, version=4, will=None):
    properties = b"\0" * (version == 5)
    flags = 2 * clean + (0x2C if will is not None else 0)
    body = text("MQTT") + bytes([version, flags, 0, 60]) + properties + text(client_id)
    return packet(
        0x10, body + (properties + text(will) + text("gone") if will is not None else b"")
    )


def publish(topic, payload, qos=0, number=1, flags=0, version=4):
    head = text(topic) + (number.to_bytes(2) if qos else b"") + b"\0" * (version == 5)
    return packet(0x30 | qos << 1 | flags, head + payload)


def subscribe(*filters, qos=1, number=1, version=4):
    body = b"".join(text(each) + bytes([qos]) for each in filters)
    return packet(0x82, number.to_bytes(2) + b"\0" * (version == 5) + body)


class RawClient:
    def __init__(self, port, client_id, **options):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self._file = self.socket.makefile("rb")
        first_byte, body = self.ask(connect(client_id, **options))
        assert (first_byte, body[1]) == (0x20, 0)

    def ask(self, data):
        self.socket.sendall(data)
        return self.read()

    def read(self):
        """The next packet's first byte and body. Raises ConnectionError after a hang-up."""
        head = self._file.read(2)
        if len(head) < 2:
            raise ConnectionError("The broker hung up.")
        first_byte, digit = head
        size, shift = digit & 127, 7
        while digit > 127:
            (digit,) = self._file.read(1)
            size, shift = size | (digit & 127) << shift, shift + 7
        return first_byte, self._file.read(size)

    def kill(self):
        self._file.close()
        self.socket.close()

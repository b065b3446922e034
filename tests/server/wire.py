"""A bare client, for orders of messages that drivers do not offer."""

import select
import socket
import struct
from contextlib import suppress

from scramp import ScramClient

from tests.server.support import HOST, PASSWORD


def text(*parts):
    return b"".join(part.encode() + b"\0" for part in parts)


def message(kind, body=b""):
    return kind.encode() + struct.pack("!I", len(body) + 4) + body


def startup(version=3 << 16, **given):
    body = struct.pack("!I", version) + text(*(p for pair in given.items() for p in pair), "")
    return message("", body)


def query(sql):
    return message("Q", text(sql))


def parse(sql, name="", oids=()):
    return message("P", text(name, sql) + struct.pack(f"!H{len(oids)}I", len(oids), *oids))


def bind(*values, portal="", statement="", formats=(), results=()):
    def counted(codes):
        return struct.pack(f"!H{len(codes)}h", len(codes), *codes)

    given = b"".join(struct.pack("!i", len(value)) + value for value in values)
    body = counted(formats) + struct.pack("!H", len(values)) + given + counted(results)
    return message("B", text(portal, statement) + body)


def describe(kind, name=""):
    return message("D", text(kind + name))


def execute(portal="", most=0):
    return message("E", text(portal) + struct.pack("!i", most))


SYNC, FLUSH = message("S"), message("H")
TLS_REQUEST = struct.pack("!II", 8, 80877103)


def kinds(replies):
    return "".join(kind for kind, _ in replies)


def error(replies):
    (body,) = (body for kind, body in replies if kind == "E")
    return {chr(field[0]): field[1:].decode() for field in body.split(b"\0") if field}


def cancel(site, key):
    with Wire(site) as other:
        assert other.send(struct.pack("!II", 16, 80877102) + key) == []


class Wire:
    def __init__(self, site):
        self.socket = socket.create_connection((HOST, site.port), timeout=60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()
        self.socket.close()

    def send(self, *messages, until="Z"):
        """The replies up to one of the kinds `until`, or else to the end of the connection."""
        replies = []
        with suppress(ConnectionError):
            self.socket.sendall(b"".join(messages))
        with suppress(ConnectionError):
            while len(header := self._file.read(5)) == 5:
                replies.append((chr(header[0]), self._file.read(int.from_bytes(header[1:]) - 4)))
                if replies[-1][0] in until:
                    break
        return replies

    def is_silent(self, seconds=0.2):
        return not select.select([self.socket], [], [], seconds)[0]

    def challenge(self, user, password=PASSWORD):
        """Goes as far as the proof. Returns the server's challenge and that proof."""
        self.send(startup(user=user, database="dp4sql"), until="R")
        scram = ScramClient(["SCRAM-SHA-256"], user, password)
        first = scram.get_client_first().encode()
        body = text("SCRAM-SHA-256") + struct.pack("!i", len(first)) + first
        ((_, reply),) = self.send(message("p", body), until="R")
        scram.set_server_first(reply[4:].decode())
        return reply[4:].decode(), message("p", scram.get_client_final().encode())

    def login(self, user="alice"):
        replies = self.send(self.challenge(user)[1])
        self.key = dict(replies)["K"]
        return self

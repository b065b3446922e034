"""Malformed, truncated and oversized messages end their own connection, and nothing else."""

import logging
import random
import socket
import struct
import tracemalloc
from contextlib import suppress

import pytest

from dp4sql.server.limits import MAX_MESSAGE
from dp4sql.server.network import throttle
from dp4sql.server.refusals import Refusal
from dp4sql.server.statements import grammar
from dp4sql.server.wire import types
from dp4sql.server.wire.parameters import KINDS, decode
from tests.server import wire
from tests.server.wire import SYNC, Wire, bind, describe, execute, kinds, message, parse, query

FIRST = b"n,,n=,r=nonce"
BEFORE_LOGIN = [
    wire.startup(user="alice", database="dp4sql", options="-c jit=off"),
    message("p", wire.text("SCRAM-SHA-256") + struct.pack("!i", len(FIRST)) + FIRST),
    message("p", b"c=biws,r=nonce,p=" + b"A" * 43 + b"="),
]
AFTER_LOGIN = [
    query("BEGIN; SAVEPOINT s; SET LOCAL dp4sql.epsilon = '0.5'; SHOW ALL"),
    parse("SELECT name, $2 FROM store WHERE id > $1", "s", [0, 1700]),
    describe("S", "s"),
    bind(b"0", struct.pack("!5H", 1, 0, 0, 0, 7), statement="s", formats=(0, 1), results=(1, 0)),
    describe("P"),
    execute(most=1),
    message("C", b"Ss\0"),
    SYNC,
]
SIZES = [0, 3, 4, 5, 9_999, MAX_MESSAGE, MAX_MESSAGE + 1, 2**31 - 1, 2**32 - 1]


def mangled(rng, data):
    at = rng.randrange(len(data) + 1)
    return rng.choice(
        [
            data[:at],
            data[:at] + rng.randbytes(1) + data[at + 1 :],
            data[:at] + rng.randbytes(rng.randrange(20)) + data[at:],
            data[:at] + data[at + rng.randrange(8) :],
            data[:at] + struct.pack("!I", rng.choice(SIZES)) + data[at + 4 :],
        ]
    )


def one_mangled(rng, messages):
    """Half of the time the frame stays sound, so that the damage reaches the fields."""
    place = rng.randrange(len(messages))
    victim, head = messages[place], int(messages[place][0] != 0)
    if rng.random() < 0.5:
        damaged = message(victim[:head].decode(), mangled(rng, victim[head + 4 :]))
    else:
        damaged = mangled(rng, victim)
    return [*messages[:place], damaged, *messages[place + 1 :]]


@pytest.mark.parametrize(("is_logged_in", "rounds"), [(False, 300), (True, 150)])
def test_mangled_conversations(server, caplog, monkeypatch, is_logged_in, rounds):
    monkeypatch.setattr(throttle, "LONGEST_DELAY", 0)
    rng, states = random.Random(5), set()
    with server.connect("bob") as bystander, caplog.at_level(logging.WARNING):
        for _ in range(rounds):
            with Wire(server) as client:
                messages = one_mangled(rng, AFTER_LOGIN if is_logged_in else BEFORE_LOGIN)
                if is_logged_in:
                    client.login()
                # The padding completes any message of a legal size, and is none itself.
                replies = client.send(*messages, bytes(MAX_MESSAGE + 9), until="")
            states |= {wire.error([reply])["C"] for reply in replies if reply[0] == "E"}
            assert is_logged_in or "Z" not in kinds(replies)
        assert bystander.execute("SELECT COUNT(*) FROM store").fetchall() == [(3,)]
    assert "08P01" in states
    assert len(states) > 2
    assert "XX000" not in states
    assert not caplog.text


@pytest.mark.parametrize(
    "data",
    [
        *(b"Q" + struct.pack("!I", size) for size in (0, 3, MAX_MESSAGE + 1, 2**32 - 1)),
        message("?"),
        message("Q", b"no end"),
        message("Q", b"SELECT 1\0more"),
        message("S", b"more"),
        message("D", b"X\0"),
        message("B", b"\0\0\0\0\0\1\xff\xff\xff\xf0"),
        bind(results=[2]),
    ],
)
def test_a_malformed_message_closes_the_connection(server, data):
    with Wire(server) as client:
        replies = client.login().send(data)
    assert kinds(replies) == "E"
    assert (wire.error(replies)["S"], wire.error(replies)["C"]) == ("FATAL", "08P01")


def test_floods_take_bounded_memory(server):
    """The client never reads its answers, or sends far more than any message may have."""
    floods = [
        (False, struct.pack("!I", 2**31 - 1), bytes(2**16)),
        (True, b"Q" + struct.pack("!I", 2**31 - 1), bytes(2**16)),
        (True, b"", query("SHOW ALL") * 4_000),
    ]
    tracemalloc.start()
    try:
        for is_logged_in, head, chunk in floods:
            with Wire(server) as client:
                client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4_096)
                (client.login() if is_logged_in else client).socket.settimeout(0.5)
                with pytest.raises((ConnectionError, TimeoutError)):
                    client.socket.sendall(head)
                    for _ in range(2_000):
                        client.socket.sendall(chunk)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4 * MAX_MESSAGE
    assert server.ask("SHOW jit") == [("off",)]


def test_mangled_values_are_read_or_refused():
    samples = {
        **dict.fromkeys((types.INT2, types.INT8, types.NUMERIC, types.FLOAT8), 12_345),
        **{types.DATE: types.EPOCH.date(), types.TIMESTAMP: types.EPOCH, types.BOOL: True},
        **{1009: ["a b", None, "NULL", 'q"\\', ""], 1028: [1, 2**32 - 1], 1231: [], 18: "r"},
    }
    rng, refused = random.Random(5), 0
    for oid, value in samples.items():
        for binary in (False, True):
            data = types.encoder(oid, binary)(value)
            assert decode(data, oid, binary, 1) == value
            for _ in range(300):
                try:
                    decode(mangled(rng, data), rng.choice([oid, oid, *KINDS]), binary, 1)
                except Refusal:
                    refused += 1
    assert refused > 1_000


def test_mangled_statements_are_parsed_or_refused():
    sound = (
        b"BEGIN READ ONLY; SET LOCAL a.b TO -1, 'x'; DECLARE \"c\" NO SCROLL CURSOR FOR "
        b"SELECT $1, $a$;$a$; FETCH 10 IN c; EXPLAIN (FORMAT JSON) SELECT E'\\'' /* /**/ */;"
        b"SELECT * FROM dp4sql.answer(12); ROLLBACK TO s; DEALLOCATE PREPARE ALL; SHOW TIME ZONE"
    )
    rng, parsed = random.Random(5), 0
    assert len(grammar.parse(sound.decode())) == 9
    for _ in range(3_000):
        with suppress(Refusal):
            parsed += bool(grammar.parse(mangled(rng, mangled(rng, sound)).decode("latin-1")))
    assert 100 < parsed < 2_900

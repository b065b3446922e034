"""Who gets in, and what the server keeps to itself."""

import logging
import socket
import ssl
from fractions import Fraction

import psycopg
import pytest
import trustme

from dp4sql.errors import ConfigError
from dp4sql.server.network import throttle
from dp4sql.server.network.throttle import Throttle
from dp4sql.server.network.tls import addresses, load_tls
from tests.engines.support import store
from tests.release import shop
from tests.server import wire
from tests.server.support import COUNT, HOST, serving
from tests.server.wire import TLS_REQUEST, Wire, kinds


@pytest.fixture
def secured(tmp_path):
    authority = trustme.CA()
    issued = authority.issue_cert(HOST)
    issued.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    issued.private_key_pem.write_to_path(tmp_path / "key.pem")
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with serving(
        shop.make(tmp_path), load_tls(tmp_path / "cert.pem", tmp_path / "key.pem")
    ) as site:
        yield site


def attempt(site, user):
    with Wire(site) as client:
        challenge, proof = client.challenge(user, "wrong")
        return dict(part.split("=", 1) for part in challenge.split(",")), client.send(proof)


def test_an_unknown_user_looks_like_a_wrong_password(server):
    (known, refusal), (unknown, other) = attempt(server, "alice"), attempt(server, "alicf")
    assert wire.error(refusal)["C"] == "28P01"
    assert other == [(kind, body.replace(b"alice", b"alicf")) for kind, body in refusal]
    assert (len(unknown["s"]), unknown["i"]) == (len(known["s"]), known["i"])
    assert attempt(server, "ALICF")[0]["s"] == unknown["s"] != attempt(server, "zed")[0]["s"]
    assert attempt(server, "ALICE")[0]["s"] == known["s"]


def test_a_proof_cannot_be_replayed(server):
    with Wire(server) as first, Wire(server) as second:
        _, proof = first.challenge("alice")
        second.challenge("alice")
        assert wire.error(second.send(proof))["C"] == "28P01"
        assert kinds(first.send(proof)).endswith("Z")


def test_failures_slow_logins_from_their_address_and_lock_nobody_out():
    gate = Throttle()
    delays = [gate.delay("here", "Alice", has_failed=True) for _ in range(9)]
    assert delays == [0, 0, 0.25, 0.5, 1, 2, 4, 4, 4]
    assert gate.delay("here", "alice", has_failed=False) == 4
    assert gate.delay("there", "alice", has_failed=False) == 0
    assert gate.delay("here", "bob", has_failed=False) == 0
    for number in range(20_000):
        gate.delay("here", f"guess{number}", has_failed=True)
    assert gate.delay("here", "alice", has_failed=False) == throttle.LONGEST_DELAY


def test_an_ipv6_network_counts_as_one_address():
    first, second, third = map(throttle.origin, ("2001:db8::1", "2001:db8::2:3", "2001:db8:1::1"))
    assert first == second != third


def test_the_verdict_waits_for_the_throttle(server, monkeypatch):
    monkeypatch.setattr(throttle, "_FIRST_DELAY", 3_600)
    monkeypatch.setattr(throttle, "LONGEST_DELAY", 3_600)
    for _ in range(2):
        attempt(server, "alice")
    with Wire(server) as client:
        _, proof = client.challenge("alice")
        client.socket.sendall(proof)
        assert server.ask("SHOW jit", user="bob") == [("off",)]
        client.socket.setblocking(False)
        with pytest.raises(BlockingIOError):
            client.socket.recv(1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dbname": "other"}, 'database "other" does not exist'),
        ({"options": "-c dp4sql.epsilon=0"}, "epsilon must be a positive number"),
        ({"options": "-c nonsense=1"}, "there is no setting nonsense"),
        ({"options": "-x"}, "cannot read '-x'"),
        ({"sslmode": "require"}, "does not support SSL"),
    ],
)
def test_a_bad_startup_is_refused(server, settings, message):
    with pytest.raises(psycopg.OperationalError, match=message):
        server.connect(**settings)


def test_the_curators_changes_reach_open_connections(server):
    with server.connect() as alice, server.connect("bob") as bob:
        server.analysts.set("alice", budget=Fraction(0))
        with pytest.raises(psycopg.errors.ConfigurationLimitExceeded):
            alice.execute(COUNT)
        server.analysts.set("alice", budget=Fraction(1))
        alice.execute(COUNT)
        server.analysts.set("alice", password="another")
        server.analysts.remove("bob")
        for connection in (alice, bob):
            with pytest.raises(psycopg.OperationalError, match="was removed, or its password"):
                connection.execute("SELECT * FROM store")
            assert connection.closed
    assert len(server.history()) == 1


def test_tls_is_verified_bound_to_the_login_and_required(secured, tmp_path):
    trusted = {"sslmode": "verify-full", "sslrootcert": str(tmp_path / "ca.pem")}
    for binding in ("require", "disable"):
        assert secured.ask("SHOW jit", channel_binding=binding, **trusted) == [("off",)]
    context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    long = "x" * 40_000
    sql = "SELECT $1::text || $2 || $3"
    assert secured.with_asyncpg(lambda c: c.fetchval(sql, *[long] * 3), ssl=context) == long * 3
    with pytest.raises(psycopg.OperationalError, match="requires TLS"):
        secured.connect(sslmode="disable")


def test_plain_text_cannot_ride_in_ahead_of_the_handshake(secured):
    with Wire(secured) as client:
        replies = client.send(TLS_REQUEST, wire.startup(user="alice"))
    assert (kinds(replies), wire.error(replies)["C"]) == ("E", "08P01")
    with socket.create_connection((HOST, secured.port), timeout=60) as late:
        late.sendall(TLS_REQUEST)
        assert late.recv(1) == b"S"
        late.sendall(wire.startup(user="alice"))
        assert b"SCRAM" not in late.makefile("rb").read()


def test_only_loopback_goes_without_tls():
    assert addresses(HOST, has_tls=False) == [HOST]
    for everywhere in ("0.0.0.0", "::"):
        assert addresses(everywhere, has_tls=True) == [everywhere]
        with pytest.raises(ConfigError, match="needs TLS"):
            addresses(everywhere, has_tls=False)


def test_a_bad_certificate_is_explained(tmp_path):
    (tmp_path / "junk").write_text("junk")
    for name, reason in (("junk", "no matching PEM pair"), ("missing", "No such file")):
        with pytest.raises(ConfigError, match=reason):
            load_tls(tmp_path / name, tmp_path / name)


def _break_a_bound(folder):
    store(folder, shop.script(3).replace("range // 2 AS customer", "0 AS customer"), "parquet")


def _spoil_a_file(folder):
    (folder / "data" / "purchase.parquet").write_text("secret")


def _remove_the_data(folder):
    (folder / "data").rename(folder / "elsewhere")


def _remove_the_ledger(folder):
    next(folder.glob("*.ledger")).unlink()


@pytest.mark.parametrize(
    ("damage", "state", "detail"),
    [
        (_break_a_bound, "22000", "found 60"),
        (_spoil_a_file, "22000", "purchase.parquet"),
        (_remove_the_data, "22000", "/data"),
        (_remove_the_ledger, "58030", ".ledger"),
    ],
)
def test_details_go_to_the_curator_alone(server, tmp_path, caplog, damage, state, detail):
    damage(tmp_path)
    with Wire(server) as client, caplog.at_level(logging.INFO, "dp4sql.curator"):
        replies = client.login().send(wire.query("SELECT COUNT(*) FROM purchase"))
    assert (kinds(replies), wire.error(replies)["C"]) == ("EZ", state)
    assert detail in caplog.text
    assert detail not in str(replies)
    assert tmp_path.name not in str(replies)


def test_a_bug_tells_the_analyst_nothing(server, caplog, monkeypatch):
    def fail(*_, **__):
        raise KeyError("a private value")

    monkeypatch.setattr("dp4sql.release.path.execute", fail)
    with Wire(server) as client:
        replies = client.login().send(wire.query(COUNT))
        assert kinds(client.send(wire.query("SHOW jit"))) == "TDCZ"
    assert wire.error(replies)["C"] == "XX000"
    assert "a private value" in caplog.text
    assert "private" not in str(replies)

"""SCRAM-SHA-256 verifiers (RFC 5802 and RFC 7677), which check a password without holding it."""

import hashlib
import hmac
import secrets
from base64 import b64decode, b64encode
from typing import NamedTuple

from scramp.utils import ScramException, saslprep

ITERATIONS = 4096
"""PostgreSQL's default. Some clients hash in slow loops of their own at every connection."""
_SALT_BYTES = 16
_HASH = "sha256"


class Verifier(NamedTuple):
    salt: bytes
    iterations: int
    stored_key: bytes
    server_key: bytes


def from_password(password: str) -> Verifier:
    salt = secrets.token_bytes(_SALT_BYTES)
    # scramp derives keys only from what SASLprep allows, and PostgreSQL's clients send more.
    salted = hashlib.pbkdf2_hmac(_HASH, _prepared(password), salt, ITERATIONS)
    stored_key = hashlib.sha256(hmac.digest(salted, b"Client Key", _HASH)).digest()
    return Verifier(salt, ITERATIONS, stored_key, hmac.digest(salted, b"Server Key", _HASH))


def mock(secret: bytes, name: str) -> Verifier:
    """Looks like a real verifier, and matches no password."""
    salt, stored_key, server_key = (
        hmac.digest(secret, purpose + name.encode("utf-8", "surrogatepass"), _HASH)
        for purpose in (b"salt:", b"stored:", b"server:")
    )
    return Verifier(salt[:_SALT_BYTES], ITERATIONS, stored_key, server_key)


def encode(verifier: Verifier) -> str:
    """As RFC 5803 and PostgreSQL's `pg_authid` write it."""
    salt, stored_key, server_key = (
        b64encode(part).decode()
        for part in (verifier.salt, verifier.stored_key, verifier.server_key)
    )
    return f"SCRAM-SHA-256${verifier.iterations}:{salt}${stored_key}:{server_key}"


def decode(text: str) -> Verifier:
    """Raises ValueError for anything else than what `encode` writes."""
    mechanism, hashing, keys = text.split("$")
    iterations, salt = hashing.split(":")
    stored_key, server_key = (b64decode(key, validate=True) for key in keys.split(":"))
    verifier = Verifier(b64decode(salt, validate=True), int(iterations), stored_key, server_key)
    shape = mechanism, len(verifier.salt), len(stored_key), len(server_key)
    if shape != ("SCRAM-SHA-256", _SALT_BYTES, 32, 32) or verifier.iterations < ITERATIONS:
        raise ValueError("not a SCRAM-SHA-256 verifier")
    return verifier


def _prepared(password: str) -> bytes:
    """Like PostgreSQL, falls back on the raw bytes where SASLprep refuses or leaves nothing."""
    try:
        prepared = saslprep(password) or password
    except ScramException:
        prepared = password
    return prepared.encode("utf-8", "surrogateescape")

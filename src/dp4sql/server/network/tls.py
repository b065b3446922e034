"""The server's certificate, and the addresses that may do without one."""

import ipaddress
import socket
import ssl
from pathlib import Path
from typing import NamedTuple, NoReturn

from scramp import ScramException, ScramMechanism

from dp4sql.errors import ConfigError


class Tls(NamedTuple):
    context: ssl.SSLContext
    binding: tuple[str, str] | None
    """Ties a login to this certificate. Some kinds of signature define no way to."""


def load_tls(certificate: Path, key: Path) -> Tls:
    def no_passphrase() -> NoReturn:
        raise ConfigError(f"the key {key} is encrypted\n  Give one that only its mode protects.")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_RENEGOTIATION
    context.set_alpn_protocols(["postgresql"])
    try:
        context.load_cert_chain(certificate, key, no_passphrase)
        binding = "tls-server-end-point", certificate.read_text("ascii", "ignore")
    except OSError as error:
        reason = "they are no matching PEM pair" if isinstance(error, ssl.SSLError) else None
        raise ConfigError(
            f"cannot use the certificate {certificate} with the key {key}: "
            f"{reason or error.strerror}\n  Check --tls-cert and --tls-key."
        ) from None
    try:
        ScramMechanism().make_server(lambda _: None, binding)
    except ScramException:
        return Tls(context, None)
    return Tls(context, binding)


def addresses(host: str, has_tls: bool) -> list[str]:
    """What the host stands for. These are bound, so that a name cannot change after the check."""
    try:
        found = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        raise ConfigError(
            f"cannot find the host {host!r}\n  Give --host an address of this machine."
        ) from None
    listed = list(dict.fromkeys(str(entry[4][0]) for entry in found))
    if not has_tls and not all(ipaddress.ip_address(a).is_loopback for a in listed):
        raise ConfigError(
            f"{host} is not a loopback address, so it needs TLS\n  Add --tls-cert and --tls-key."
        )
    return listed

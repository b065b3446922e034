from scramp import ScramClient, ScramException, ScramMechanism

from dp4sql.access.analysts import Analysts
from dp4sql.config.loader import load_config


def accepts(verifier, password):
    stored = verifier.salt, verifier.stored_key, verifier.server_key, verifier.iterations
    server = ScramMechanism("SCRAM-SHA-256").make_server(lambda _: stored)
    client = ScramClient(["SCRAM-SHA-256"], "ann", password)
    server.set_client_first(client.get_client_first())
    client.set_server_first(server.get_server_first())
    try:
        server.set_client_final(client.get_client_final())
    except ScramException:
        return False
    client.set_server_final(server.get_server_final())
    return True


def login(name):
    return Analysts(load_config("dp4sql.yaml").analysts).get(name)

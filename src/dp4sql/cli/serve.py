"""`dp4sql serve`."""

import argparse
import asyncio
import signal
from pathlib import Path

from dp4sql.access.analysts import Analysts
from dp4sql.cli import terminal
from dp4sql.cli.arguments import UsageError
from dp4sql.config.loader import load_config
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.server.catalog.relations import DATABASE
from dp4sql.server.limits import Limits
from dp4sql.server.listener import Server
from dp4sql.server.log import curator_log
from dp4sql.server.network.tls import load_tls


def serve(args: argparse.Namespace) -> None:
    if bool(args.tls_cert) != bool(args.tls_key):
        raise UsageError("--tls-cert and --tls-key go together\n  Give both.")
    if args.max_overruns and not args.reply_time:
        raise UsageError("--max-overruns counts overruns of --reply-time\n  Give that too.")
    config = load_config(args.config)
    tls = load_tls(Path(args.tls_cert), Path(args.tls_key)) if args.tls_cert else None
    limits = Limits(
        query_seconds=args.query_timeout or config.timeout or Limits.query_seconds,
        idle_seconds=args.idle_timeout or Limits.idle_seconds,
        connections=args.max_connections or Limits.connections,
        memory_bytes=args.memory_limit,
        temp_bytes=args.temp_limit,
        reply_seconds=args.reply_time,
        overruns=args.max_overruns or Limits.overruns,
    )
    has_analysts = bool(Analysts(config.analysts).list())
    with curator_log(terminal.safe):
        if not args.reply_time:
            CURATOR_LOG.warning(
                "without --reply-time, an analyst can read private data from how long replies take"
            )
        asyncio.run(_run(Server(config, limits, tls), args.host, args.port, has_analysts))


async def _run(server: Server, host: str, port: int, has_analysts: bool) -> None:
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()

    def on_signal() -> None:
        if stopping.is_set():
            server.cancel_queries()
        stopping.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, on_signal)
    for address, bound in await server.start(host, port):
        place = f"[{address}]" if ":" in address else address
        CURATOR_LOG.info("listening on postgresql://%s:%d/%s", place, bound, DATABASE)
    if not has_analysts:
        CURATOR_LOG.info("nobody can log in yet: use `dp4sql analyst add NAME --budget N`")
    await stopping.wait()
    CURATOR_LOG.info("stopping; a second signal cancels the queries that are still running")
    await server.stop()

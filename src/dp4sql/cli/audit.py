"""`dp4sql audit`."""

import argparse
from collections.abc import Sequence
from decimal import Context, Decimal
from fractions import Fraction
from pathlib import Path

from dp4sql.audit import search
from dp4sql.audit.distance import PUBLIC_PARTS
from dp4sql.cli import terminal
from dp4sql.cli.formats import show_rows
from dp4sql.cli.inputs import read_params, read_sql
from dp4sql.config.loader import load_config
from dp4sql.curator.counterexamples import save_counterexample
from dp4sql.errors import Error
from dp4sql.model.schema import Schema
from dp4sql.sql.language import Language

_COLUMNS = ("policy", "measurement", "distance", "bound", "verdict")
_PLACES = 8
"""Enough to show one part of a share."""


def audit(args: argparse.Namespace) -> None:
    params, model = read_params(args.param), load_config(args.config).model
    sql, effort = read_sql(args.sql), args.effort or search.DEFAULT_EFFORT
    with terminal.progress_bar("Searching") as progress:
        findings = search.audit(
            model,
            sql,
            params=params,
            clip=args.clip,
            remainder=args.remainder,
            language=Language(args.dialect),
            effort=effort,
            progress=progress,
        )
    # Saved before anything is printed: another search may not find them again.
    broken = [_saved(f, model.tables, sql) for f in findings if f.is_violation]
    rows = [
        (f.policy, f.subject, _number(f.distance), _number(f.bound), _verdict(f))
        for f in _worth_showing(findings)
    ]
    try:
        show_rows(args.format, _COLUMNS, rows)
    finally:
        if broken:
            raise Error("\n".join(broken))
    terminal.say("No distance exceeds its bound. A search is not a proof: --effort N looks longer.")


def _worth_showing(findings: Sequence[search.Finding]) -> Sequence[search.Finding]:
    """That the public parts stayed the same is news only where the whole answer is public."""
    return [f for f in findings if f.subject != PUBLIC_PARTS or f.is_violation] or findings


def _verdict(finding: search.Finding) -> str:
    if finding.is_violation:
        return "EXCEEDED"
    return "reached" if finding.is_reached else "not reached"


def _number(amount: Fraction) -> int | Decimal:
    if amount.denominator == 1:
        return int(amount)
    return Context(len(str(int(amount))) + _PLACES).divide(amount.numerator, amount.denominator)


def _saved(finding: search.Finding, schema: Schema, sql: str) -> str:
    """Saves the neighbours, and returns the error to report."""
    try:
        folder = save_counterexample(Path(), schema, sql, finding.before, finding.after)
        where = f"The two databases are in {folder / 'before'} and {folder / 'after'}."
    except OSError as error:
        where = f"The two databases could not be saved in this folder: {error.strerror}."
    return (
        f"under policy {finding.policy}, neighbours move {finding.subject} by "
        f"{_number(finding.distance)}, but its bound is {_number(finding.bound)}\n"
        f"  {where}\n  This is a bug in DP4SQL: do not run the query, and please report it."
    )

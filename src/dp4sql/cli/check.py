"""`dp4sql check`."""

import argparse
from collections import Counter
from pathlib import Path

from dp4sql.cli import terminal
from dp4sql.cli.failures import stopping_the_engine
from dp4sql.cli.formats import show_json, show_rows
from dp4sql.curator.check import Report, examine
from dp4sql.curator.findings import Finding, counted
from dp4sql.curator.page.save import save_page


def check(args: argparse.Namespace) -> bool:
    """Returns whether it found an error."""
    with terminal.progress_bar("Checking") as progress, stopping_the_engine():
        report = examine(args.config, progress)
    if args.format == "json":
        findings = [finding._asdict() for finding in report.findings]
        show_json({"findings": findings, "max_ownership": report.max_ownership})
    elif args.format == "csv":
        show_rows("csv", Finding._fields, report.findings)
    elif text := _in_words(report, args.config):
        terminal.show(terminal.safe(text))
    levels = Counter(finding.level for finding in report.findings)
    totals = f"{counted(levels['error'], 'error')}, {counted(levels['warning'], 'warning')}."
    terminal.say(totals if levels else "No problems: the data obeys every declaration.")
    if args.html is not None and not report.max_ownership:
        terminal.say(f"{args.html} was not written: the policy file does not load.")
    elif args.html is not None:
        save_page(args.config, Path(args.html))
        terminal.say(f"Wrote {args.html}. It holds none of the findings, and no private data.")
    return bool(levels["error"])


def _in_words(report: Report, file: str) -> str:
    problems = [
        f"{level}: {f'{file}:{line}: ' if line else ''}{reason}\n  {remedy}"
        for level, line, reason, remedy in report.findings
    ]
    ownership = [
        f"  {policy}: "
        + ", ".join(
            f"{table} {'unbounded' if n is None else f'{n:,}'}" for table, n in most.items()
        )
        for policy, most in report.max_ownership.items()
    ]
    if ownership:
        ownership.insert(0, "The most rows that one entity owns, by policy:")
    return "\n\n".join("\n".join(part) for part in (problems, ownership) if part)

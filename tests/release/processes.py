"""Run by test_failures.py: forks workers that race or get killed, and prints how they fared."""

import json
import multiprocessing
import os
import signal
import sys
import tempfile
from pathlib import Path

import dp4sql
from dp4sql.engines.embedded.source import EmbeddedSnapshot
from dp4sql.ledger.ledger import Ledger
from dp4sql.mechanisms.draw import Drawn
from dp4sql.release import path as release_path
from dp4sql.release import plans, reading, stored

COUNT = "SELECT COUNT(*) FROM purchase"
STEPS = {
    "plan_query": release_path,
    "require": Ledger,
    "verify": reading,
    "list_bins": plans,
    "charge": Ledger,
    "make": Drawn,
    "dump": stored,
    "store_answer": Ledger,
    "close": EmbeddedSnapshot,
}
_REFUSED = 3


def ask(config, sql=COUNT, **settings):
    try:
        with dp4sql.connect(config) as db:
            db.query(sql, **settings)
    except dp4sql.BudgetError:
        sys.exit(_REFUSED)


def race(fork, config):
    start = fork.Barrier(24)
    racers = [fork.Process(target=lambda: (start.wait(), ask(config))) for _ in range(24)]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
    return [{0: "answer", _REFUSED: "refusal"}.get(racer.exitcode, "crash") for racer in racers]


def die_at(when, owner, step, config, request):
    original = getattr(owner, step)

    def fatal(*args, **named):
        if when == "after":
            original(*args, **named)
        os.kill(os.getpid(), signal.SIGKILL)

    setattr(owner, step, fatal)
    ask(config, **request)


def totals(config):
    with dp4sql.connect(config) as db:
        return db.budget()["presence"]["spent"], sum(entry["answered"] for entry in db.history())


def kill(fork, config, steps=STEPS, **request):
    outcomes = {}
    for step, owner in steps.items():
        for when in ("before", "after"):
            before = totals(config)
            victim = fork.Process(target=die_at, args=(when, owner, step, config, request))
            victim.start()
            victim.join()
            spent, answers = (now - then for now, then in zip(totals(config), before, strict=True))
            outcomes[f"{when} {step}"] = {
                "exit": victim.exitcode,
                "spent": spent,
                "answers": answers,
            }
    return outcomes


def kill_after_trial(fork, config):
    steps = dict.fromkeys(("raise_charge", "store_answer"), Ledger)
    return kill(fork, config, steps, sql="SELECT AVG(price) FROM purchase", within=0.01)


if __name__ == "__main__":
    import opendp.measurements  # noqa: F401  Imported once here, and not by every worker.

    scenario, config = sys.argv[1:]
    tempfile.tempdir = str(Path(config).parent)  # A killed worker cannot clean up.
    run = {"race": race, "kill": kill, "kill_after_trial": kill_after_trial}[scenario]
    print(json.dumps(run(multiprocessing.get_context("fork"), config)))

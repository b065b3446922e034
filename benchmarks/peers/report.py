"""The tables, and the list of where DP4SQL loses."""

from collections.abc import Callable, Sequence
from statistics import median

from benchmarks.page import markdown, percent
from benchmarks.peers.scores import Score, compare

HEADER = (
    *("query", "system", "as written", "δ", "releases"),
    *("error", "expected", "worst cell", "time", "first", "pre-join"),
)


def duration(seconds: float) -> str:
    return f"{float(f'{seconds:.2g}'):g} s"


MEASURES: dict[str, tuple[Callable[[Score], Sequence[float]], Callable[[float], str]]] = {
    "error": (lambda score: score.errors, percent),
    "worst cell": (lambda score: score.worst, percent),
    "time": (lambda score: score.seconds, duration),
}


def report(scores: Sequence[Score]) -> str:
    parts = (markdown(HEADER, map(_row, scores)), _refusals(scores), _standings(scores))
    return "\n\n".join(filter(None, parts))


def _row(score: Score) -> list[str]:
    heading = [score.query, score.system.name, score.as_written.partition(":")[0]]
    if score.failure:
        row = [*heading, "", "0", f"failed: {_quoted(score.failure)}"]
        return row + [""] * (len(HEADER) - len(row))
    expected = percent(median(score.expected)) if score.expected else ""
    if score.expected and compare(score.errors, score.expected) != "tie":
        expected += " (differs)"
    return [
        *heading,
        f"{score.delta:g}",
        str(len(score.errors)),
        percent(median(score.errors)),
        expected,
        percent(median(score.worst)),
        duration(median(score.seconds)),
        duration(score.first),
        "" if score.pre_join is None else duration(score.pre_join),
    ]


def _quoted(message: str) -> str:
    plain = message.replace("`", "'").replace("|", "/")
    return f"`{plain if len(plain) <= 100 else plain[:99] + '…'}`"


def _refusals(scores: Sequence[Score]) -> str:
    lines = [
        f"- {score.system.name}, {score.query}: {_quoted(score.as_written.removeprefix('no: '))}"
        for score in scores
        if score.as_written.startswith("no: ")
    ]
    return "\n".join(["What stopped the standard texts:\n", *sorted(lines)]) if lines else ""


def _rival(peer: Score, measure: str) -> str:
    has_head_start = measure == "time" and peer.pre_join is not None
    return f"{peer.system.name}{', after its pre-join' * has_head_start}"


def _standings(scores: Sequence[Score]) -> str:
    """Each of our rows against every peer's, since the best peer's figure alone is partly luck."""
    measured = [score for score in scores if not score.failure]
    rows, losses = [], []
    for ours in (score for score in scores if score.system.is_ours):
        peers = [s for s in measured if s.query == ours.query and not s.system.is_ours]
        name = f"{ours.query}, {ours.system.name}"
        if peers and ours.failure:
            losses.append(f"- {name}: failed.")
        elif peers:
            rows.append(row := [ours.query, ours.system.name])
            for measure, (values, shown) in MEASURES.items():
                verdicts = [(compare(values(ours), values(peer)), peer) for peer in peers]
                found = {verdict for verdict, _ in verdicts}
                row.append(next(verdict for verdict in ("loss", "tie", "win") if verdict in found))
                if better := [peer for verdict, peer in verdicts if verdict == "loss"]:
                    figures = (f"{shown(median(values(p)))} ({_rival(p, measure)})" for p in better)
                    own = shown(median(values(ours)))
                    losses.append(f"- {name}, {measure}: {own} against {', '.join(figures)}.")
    if not rows and not losses:
        return ""
    table = markdown(["query", "against the best peer", *MEASURES], rows)
    heading = "Where DP4SQL loses:\n" if losses else "No loss is beyond the sampling error."
    return "\n".join([table, "", heading, *losses])

"""Mistakes that clipping, key selection, quantiles and L2 bounds invite, each as a patch."""

from dataclasses import replace

from dp4sql.algebra.functions import call
from dp4sql.analysis import aggregate_rules, sensitivity
from dp4sql.analysis.action import NO_ROWS, Term
from dp4sql.model.links import UNBOUNDED
from dp4sql.plan.measure import clipping, selection, totals, units
from tests.analysis.paper_faults import wrap


def altered_unit_once(monkeypatch):
    """A unit that is altered moves the bins as far as one that vanishes."""

    def clipped(sound, *args):
        bounds = sound(*args)
        return bounds._replace(all_bins=min(bounds.all_bins, bounds.changed))

    wrap(monkeypatch, units, "clipped", clipped)


def repointed_rows_stay(monkeypatch):
    """A row changes only the unit that it was in before."""

    def reached(sound, term: Term, facts, keys, *rest):
        if term.altered & keys:
            term = replace(term, after=NO_ROWS)
        return sound(term, facts, keys, *rest)

    def group(sound, node, *rest):
        with monkeypatch.context() as patch:
            if any(column.name == "rows" for column in node.aggregates) and node.span is None:
                wrap(patch, aggregate_rules, "_reached", reached)
            return sound(node, *rest)

    wrap(monkeypatch, aggregate_rules, "group", group)


def shares_rounded_up(monkeypatch):
    monkeypatch.setattr(
        clipping, "call", lambda op, *args: call("ceil" if op == "floor" else op, *args)
    )


def norm_per_bin(monkeypatch):
    """A unit is clipped in each bin on its own."""

    def with_norm(sound, clipper, *args):
        with monkeypatch.context() as patch:
            patch.setattr(clipper, "_keys", ())
            return sound(clipper, *args)

    wrap(monkeypatch, clipping.Clipper, "_with_norm", with_norm)


def rank_from_count(monkeypatch):
    """Ranks move as far as COUNT(*) does."""

    def rank(_, action, facts, keys, value):
        count = sensitivity.Summand(frozenset(), 1, 1, is_count=True)
        return sensitivity.sensitivity(action, facts, keys, count)

    wrap(monkeypatch, totals, "rank", rank)


def l2_without_moved_keys(monkeypatch):
    """A slot whose key is altered neither leaves a bin nor joins one."""

    def one_bin(sound, *args):
        with monkeypatch.context() as patch:
            patch.setattr(Term, "also_resizing", lambda term: term)
            return sound(*args)

    wrap(monkeypatch, totals, "one_bin", one_bin)


def l2_without_signs(monkeypatch):
    """An altered unit moves no bin by more than the threshold."""
    wrap(monkeypatch, units, "clipped", lambda sound, *args: sound(*args[:-1], False))


def no_limit_on_groups(monkeypatch):
    """A unit adds weight to all its groups."""
    monkeypatch.setattr(selection, "_largest", lambda view, *_: view)


def one_changed_unit(monkeypatch):
    """Thresholds and cutoffs allow for one unit, however many an entity can change."""

    def clipped(sound, *args):
        bounds = sound(*args)
        return bounds._replace(changed=1) if 1 < bounds.changed < UNBOUNDED else bounds

    wrap(monkeypatch, units, "clipped", clipped)

"""Mistakes that clipping, key selection, quantiles and L2 bounds invite, each as a patch."""

from dataclasses import replace

from dp4sql.algebra.functions import call
from dp4sql.analysis import aggregate_rules, sensitivity
from dp4sql.analysis.action import NO_ROWS, Term
from dp4sql.audit import readings
from dp4sql.model.links import UNBOUNDED
from dp4sql.plan.groups import selection
from dp4sql.plan.measure import bounds, clipping, distinct, units
from tests.analysis.paper_faults import wrap


def altered_unit_once(monkeypatch):
    """A unit that is altered moves the bins as far as one that vanishes."""

    def clipped(sound, *args):
        found = sound(*args)
        return found._replace(all_bins=min(found.all_bins, found.changed))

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

    wrap(monkeypatch, bounds, "rank", rank)


def l2_without_moved_keys(monkeypatch):
    """A slot whose key is altered neither leaves a bin nor joins one."""

    def one_bin(sound, *args):
        with monkeypatch.context() as patch:
            patch.setattr(Term, "also_resizing", lambda term: term)
            return sound(*args)

    wrap(monkeypatch, bounds, "one_bin", one_bin)


def l2_without_signs(monkeypatch):
    """An altered unit moves no bin by more than the threshold."""
    wrap(monkeypatch, units, "clipped", lambda sound, *args: sound(*args[:-1], False))


def no_limit_on_groups(monkeypatch):
    """A unit adds weight to all its groups."""
    monkeypatch.setattr(selection, "_largest", lambda view, *_: view)


def one_changed_unit(monkeypatch):
    """Thresholds and cutoffs allow for one unit, however many an entity can change."""

    def clipped(sound, *args):
        found = sound(*args)
        return found._replace(changed=1) if 1 < found.changed < UNBOUNDED else found

    wrap(monkeypatch, units, "clipped", clipped)


def losses_add_up(monkeypatch):
    """A level loses what it misses its rank by, and on top what the level below it does."""

    def losses(sound, *args):
        found = sound(*args)
        return [own + lower for own, lower in zip(found, [0, *found], strict=False)]

    wrap(monkeypatch, readings, "rank_losses", losses)


def whole_weights(monkeypatch):
    """A unit gives each of its values a whole weight, however many they are."""
    monkeypatch.setattr(
        distinct, "call", lambda op, *args: args[0] if op == "intdiv" else call(op, *args)
    )


def cells_are_no_key(monkeypatch):
    """A row whose conditions are altered stays in its cell."""

    def over_all_keys(sound, self, spec):
        return sound(self, spec._replace(cells=None))

    wrap(monkeypatch, bounds.DeclaredBounds, "_over_all_keys", over_all_keys)


def one_bin_for_all(monkeypatch):
    """The bound of one bin is taken for that of all listed bins."""
    monkeypatch.setattr(bounds, "times", lambda _, one_bin: one_bin)


def moved_row_once(monkeypatch):
    """A row whose value changes is on one side of a cut only, as for ranks."""

    def rows_moved(_, self, spec):
        return {policy: int(bound.l1) for policy, bound in self.of(spec).items()}

    wrap(monkeypatch, bounds.DeclaredBounds, "rows_moved", rows_moved)


def weights_rounded_up(monkeypatch):
    wrap(monkeypatch, selection, "weight_among", lambda sound, keys: sound(keys) + 1)


def lone_keys_at_their_lightest(monkeypatch):
    """A unit is taken to have all the keys that it may, so that each weighs little."""

    def heaviest(sound, draw, units, _):
        return sound(draw, units, draw.most_groups)

    wrap(monkeypatch, selection.GaussianSelection, "heaviest", heaviest)

"""Tempting mistakes in the rules for idioms, each as a patch."""

from dataclasses import replace

from dp4sql.algebra import facts, inference, nodes
from dp4sql.plan.rewrites import staging, subtotals, unmatched
from tests.analysis.paper_faults import wrap


def _window_facts(monkeypatch, change):
    def window(sound, book, node):
        return sound(book, change(node))

    wrap(monkeypatch, inference.FactBook, "_window", window)


def ranks_without_ties(monkeypatch):
    _window_facts(monkeypatch, lambda w: replace(w, op="row_number") if "rank" in w.op else w)


def one_partition(monkeypatch):
    _window_facts(monkeypatch, lambda window: replace(window, partition=()))


def one_number_too_few(monkeypatch):
    wrap(monkeypatch, facts, "_numbers_left", lambda sound, *args: sound(*args) - 1)


def any_null_is_no_match(monkeypatch):
    def without_matches(sound, node, column, book):
        is_left = isinstance(node, nodes.Join) and node.kind == "left"
        if is_left and column in node.right.column_set:
            return unmatched._unmatched(node)
        return sound(node, column, book)

    wrap(monkeypatch, unmatched, "_without_matches", without_matches)


def distinct_subtotals_add_up(monkeypatch):
    def of_subtotal(sound, aggregate, present):
        return sound(replace(aggregate, distinct=False), present)

    wrap(monkeypatch, subtotals, "of_subtotal", of_subtotal)


def subtotals_without_nulls(monkeypatch):
    def of_subtotal(sound, *args):
        part = sound(*args)
        return part and part._replace(is_uniform=True)

    wrap(monkeypatch, subtotals, "of_subtotal", of_subtotal)


def running_total_of_all(monkeypatch):
    def as_grouping(sound, node, known):
        return sound(replace(node, order=()), known)

    wrap(monkeypatch, staging, "window_as_grouping", as_grouping)

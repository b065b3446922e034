"""Parses the statements that manage a session. A query is passed on as text."""

from collections.abc import Callable
from copy import copy
from functools import partial

from dp4sql.server.limits import MAX_NAME, MAX_PARAMETERS
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.statements import commands, copying
from dp4sql.server.statements.commands import Command, Drop, Ignore, Query, Recall, Set, Transact
from dp4sql.server.statements.words import Token, Words, split

_WRITING = {
    *("alter", "cluster", "comment", "delete", "grant", "insert", "merge"),
    *("refresh", "reindex", "revoke", "truncate", "update", "vacuum"),
}
_UNSUPPORTED = {
    **dict.fromkeys(("prepare", "execute"), "Use your driver's prepared statements."),
    **dict.fromkeys(
        ("analyze", "call", "checkpoint", "do", "listen", "load", "lock", "notify", "table"),
        "Send a SELECT.",
    ),
}
_QUERY_STARTS = ("select", "with", "values", "from", "(")
_LEVELS = ("serializable", "repeatable read", "read committed", "read uncommitted")
_MODES = (
    *(f"isolation level {level}" for level in _LEVELS),
    *("read only", "read write", "deferrable", "not deferrable", ","),
)
_SPELLED_OUT = {
    "time zone": "timezone",
    "transaction isolation level": "transaction_isolation",
    "session authorization": "session_authorization",
}


def parse(text: str) -> list[Command]:
    return [_command(words) for words in split(text)]


def checked_name(name: str) -> str:
    if len(name) > MAX_NAME:
        raise Refusal(
            State.PAST_LIMIT, "a name is too long", f"The limit is {MAX_NAME} characters."
        )
    return name


def _command(words: Words) -> Command:
    first = words.first
    verb = first.value if first.kind == "word" else ""
    if verb in _WRITING:
        raise _read_only(first)
    if verb in _UNSUPPORTED:
        message = f"{verb.upper()} is not supported"
        raise Refusal(State.NOT_SUPPORTED, message, _UNSUPPORTED[verb], first.start + 1)
    if setting := _set_config(words):
        return setting
    command = _PARSERS[words.take(verb)](words) if verb in _PARSERS else _query(words)
    if not words.has_ended:
        raise words.syntax_error()
    return command


def _read_only(verb: Token, hint: str = "Send a SELECT.") -> Refusal:
    return Refusal(State.READ_ONLY, "the database is read-only", hint, verb.start + 1)


def _name(words: Words) -> str:
    return checked_name(words.value("word", "quoted"))


def _query(words: Words) -> Query | Recall:
    if not words.take("select * from dp4sql . answer ("):
        return _plain_query(words)
    if (token := words.next("number", "parameter")) is None:
        raise words.syntax_error()
    words.expect(")")
    return Recall(_whole(token), token.kind == "parameter")


def _plain_query(words: Words, explain: str = "") -> Query:
    if words.has_ended or words.rest[0].value not in _QUERY_STARTS:
        if words.rest and words.rest[0].value in _WRITING:
            raise _read_only(words.rest[0])
        raise words.syntax_error()
    numbers = frozenset(_whole(token) for token in words.rest if token.kind == "parameter")
    return Query(*words.take_rest(), numbers, explain)


def _whole(token: Token) -> int:
    digits = token.value.removeprefix("$")
    number = int(digits) if digits.isdecimal() and len(digits) < 19 else -1
    if token.kind == "parameter" and not 1 <= number <= MAX_PARAMETERS:
        raise Refusal(State.NO_PARAMETER, "there is no such parameter", "", token.start + 1)
    if number < 0:
        raise Refusal(State.SYNTAX, "a whole number is expected here", "", token.start + 1)
    return number


def _explain(words: Words) -> Query:
    options = ("analyze", "analyse", "verbose", "costs", "format text", "format json")
    given = []
    if first := words.take(*(f"( {option}" for option in options)):
        given.append(first.removeprefix("( "))
        while not words.take(")"):
            given.append(words.expect(",", "true", "false", "on", "off", *options))
    while option := words.take(*options[:3]):
        given.append(option)
    if {"analyze", "analyse"} & set(given):
        message = "EXPLAIN ANALYZE is not supported: it would show exact row counts"
        raise Refusal(State.NOT_SUPPORTED, message, "Leave ANALYZE out.")
    return _plain_query(words, "json" if "format json" in given else "text")


def _skip_modes(words: Words) -> None:
    """Nothing is written, and each query reads the data as it then is, whatever the mode."""
    while words.take(*_MODES):
        pass


def _begin(tag: str, words: Words) -> Transact:
    words.take("work", "transaction")
    _skip_modes(words)
    return Transact(tag)


def _end(verb: str, words: Words) -> Transact:
    words.take("work", "transaction")
    if verb == "ROLLBACK" and words.take("to savepoint", "to"):
        return Transact("ROLLBACK TO", _name(words))
    return Transact(verb, chain=words.take("and chain", "and no chain") == "and chain")


def _release(words: Words) -> Transact:
    words.take("savepoint")
    return Transact("RELEASE", _name(words))


def _setting(words: Words) -> str | None:
    if words.take("all"):
        return None
    if spelled := words.take(*_SPELLED_OUT):
        return _SPELLED_OUT[spelled]
    name = _name(words)
    return f"{name}.{_name(words)}" if words.take(".") else name


def _set(words: Words) -> Set | Ignore:
    if words.take("session characteristics as transaction", "transaction"):
        _skip_modes(words)
        return Ignore("SET")
    if words.take("role none", "session authorization default"):
        return Ignore("SET")
    if words.take("role", "session authorization"):
        message = "a connection cannot change its user"
        raise Refusal(State.NOT_SUPPORTED, message, "Connect as the other one.")
    is_local = words.take("session", "local") == "local"
    aliases = {"time zone": "timezone", "names": "client_encoding", "schema": "search_path"}
    if not (name := aliases.get(words.take(*aliases))):
        name = _setting(words) or "all"
        words.expect("=", "to")
    if words.take("default", "local"):
        return Set("SET", name, None, is_local)
    values = [_value(words)]
    while words.take(","):
        values.append(_value(words))
    return Set("SET", name, ", ".join(values), is_local)


def _reset(words: Words) -> Set | Ignore:
    return Ignore("RESET") if words.take("role") else Set("RESET", _setting(words), None)


def _set_config(words: Words) -> Set | None:
    """A call with constants, alone in a SELECT, is how Django sets its time zone."""
    call = copy(words)
    if not call.take("select set_config (", "select pg_catalog . set_config ("):
        return None
    name, comma, value = call.next("string"), call.take(","), call.next("string")
    is_local = call.take(", true )", ", false )")
    if not (name and comma and value and is_local and call.has_ended):
        return None
    return Set("SELECT", name.value, value.value, "true" in is_local)


def _value(words: Words) -> str:
    return words.take("-", "+") + words.value("word", "quoted", "string", "number")


def _declare(words: Words) -> commands.Declare:
    name = _name(words)
    while words.take("asensitive", "insensitive", "no scroll", "scroll"):
        pass
    words.expect("cursor")
    is_held = words.take("with hold", "without hold") == "with hold"
    words.expect("for")
    return commands.Declare(name, _query(words), is_held)


def _copy(words: Words) -> commands.Copy:
    if words.take("("):
        query = _query(inner := words.enclosed())
        if not inner.has_ended:
            raise inner.syntax_error()
    else:
        query = _whole_table(words)
    if words.take("from"):
        raise _read_only(words.first, "COPY only reads here: COPY (SELECT …) TO STDOUT.")
    words.expect("to")
    if not words.take("stdout"):
        hint = "Use TO STDOUT, or \\copy in psql."
        raise Refusal(State.NOT_SUPPORTED, "COPY to a file or a program is not supported", hint)
    return commands.Copy(query, copying.layout(words))


def _whole_table(words: Words) -> Query:
    parts, columns = [words.written_name()], []
    while words.take("."):
        parts.append(words.written_name())
    if words.take("("):
        columns.append(words.written_name())
        while words.expect(",", ")") == ",":
            columns.append(words.written_name())
    sql = f"SELECT {', '.join(columns) or '*'} FROM {'.'.join(parts)}"
    return Query(sql, 0, frozenset(), added=len(sql))


def _create(words: Words) -> commands.CreateView:
    replaces = bool(words.take("or replace"))
    words.take("local")
    if not words.take("temp view", "temporary view"):
        raise _read_only(words.first, "Send a SELECT, or name one with CREATE TEMPORARY VIEW.")
    name = _view_name(words)
    titles = () if words.take("as") else tuple(map(checked_name, words.names()))
    if titles:
        words.expect("as")
    if (query := _plain_query(words)).placeholders:
        raise Refusal(State.NO_PARAMETER, "a view has no parameters", "Write the values into it.")
    return commands.CreateView(name, titles, query, replaces)


def _drop_views(words: Words) -> commands.DropViews:
    if not words.take("view"):
        raise _read_only(words.first)
    if_exists, names = bool(words.take("if exists")), [_view_name(words)]
    while words.take(","):
        names.append(_view_name(words))
    cascades = words.take("cascade", "restrict") == "cascade"
    return commands.DropViews(tuple(names), if_exists, cascades)


def _view_name(words: Words) -> str:
    words.take("pg_temp .")
    if not (name := _name(words)):
        raise Refusal(State.SYNTAX, "a name is empty")
    return name


def _fetch(tag: str, words: Words) -> commands.Fetch:
    words.take("forward", "next")
    if words.take("backward", "prior", "first", "last", "absolute", "relative", "-"):
        raise Refusal(State.NOT_SUPPORTED, "a cursor only moves forward", "Use FETCH FORWARD.")
    count = words.next("number")
    most = _whole(count) if count else None if words.take("all") else 1
    words.take("from", "in")
    return commands.Fetch(tag, _name(words), most)


def _drop(tag: str, words: Words) -> Drop:
    if tag == "DEALLOCATE":
        words.take("prepare")
    return Drop(f"{tag} ALL") if words.take("all") else Drop(tag, _name(words))


def _discard(words: Words) -> Drop | Ignore:
    what = words.expect("all", "plans", "sequences", "temp", "temporary")
    tag = f"DISCARD {what.upper().removesuffix('ORARY')}"
    return Ignore(tag) if what in ("plans", "sequences") else Drop(tag)


def _unlisten(words: Words) -> Ignore:
    if not words.take("*"):
        _name(words)
    return Ignore("UNLISTEN")


_PARSERS: dict[str, Callable[[Words], Command]] = {
    "begin": partial(_begin, "BEGIN"),
    "start": partial(_begin, "START TRANSACTION"),
    **dict.fromkeys(("commit", "end"), partial(_end, "COMMIT")),
    **dict.fromkeys(("rollback", "abort"), partial(_end, "ROLLBACK")),
    "savepoint": lambda words: Transact("SAVEPOINT", _name(words)),
    "release": _release,
    "set": _set,
    "reset": _reset,
    "show": lambda words: commands.Show(_setting(words)),
    "explain": _explain,
    "copy": _copy,
    "create": _create,
    "drop": _drop_views,
    "declare": _declare,
    "fetch": partial(_fetch, "FETCH"),
    "move": partial(_fetch, "MOVE"),
    "close": partial(_drop, "CLOSE CURSOR"),
    "deallocate": partial(_drop, "DEALLOCATE"),
    "discard": _discard,
    "unlisten": _unlisten,
}

r"""What `\set` can change. The names are those of the command line's flags."""

import argparse
from collections.abc import Iterable

from dp4sql.cli.arguments import DIALECTS, FORMATS, UsageError, read_number
from dp4sql.cli.formats import show_rows
from dp4sql.config.problems import suggest

_DEFAULT_NUMBERS = {"epsilon": "each policy's own", "within": "off", "confidence": "0.95"}
_SWITCHES = {"on": True, "off": False, "auto": None}
_SYNONYMS = {"true": "on", "false": "off"}

CHOICES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_DEFAULT_NUMBERS, ("default",)),
    "clip": ("on", "off", "auto"),
    **dict.fromkeys(("nonnegative", "remainder", "reuse", "intervals"), ("on", "off")),
    "dialect": DIALECTS,
    "format": FORMATS,
}


def change(args: argparse.Namespace, name: str, text: str) -> None:
    word = _SYNONYMS.get(text.lower(), text.lower())
    if name in _DEFAULT_NUMBERS and word in ("default", "off"):
        setattr(args, name, None)
    elif name in _DEFAULT_NUMBERS:
        setattr(args, name, read_number(name, text, called=name))
        if name == "epsilon":
            args.within = None
    elif word not in CHOICES[name]:
        raise UsageError(f"{name} cannot be {text!r}\n  Use one of: {', '.join(CHOICES[name])}.")
    else:
        setattr(args, name, _SWITCHES.get(word, word))


def in_force(args: argparse.Namespace) -> argparse.Namespace:
    """`within` only suspends ε: the policy's own, in its place, might cost far more."""
    return argparse.Namespace(**vars(args) | {"epsilon": None}) if args.within else args


def known(written: str) -> str:
    if written.lower() not in CHOICES:
        raise UsageError(f"there is no setting {written}\n  {suggest(written, CHOICES)}")
    return written.lower()


def shown(args: argparse.Namespace, name: str) -> str:
    value = getattr(args, name)
    if name == "epsilon" and args.within:
        return "chosen to meet `within`"
    if name in _DEFAULT_NUMBERS:
        return f"{float(value):.15g}" if value else _DEFAULT_NUMBERS[name]
    return next((word for word, meaning in _SWITCHES.items() if meaning is value), value)


def show(args: argparse.Namespace, names: Iterable[str] = CHOICES) -> None:
    show_rows(args.format, ("setting", "value"), [(name, shown(args, name)) for name in names])

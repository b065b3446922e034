"""Unpacks a compressed file."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.forms import Form, form_of

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# The first bytes decide, since a download is often unpacked, or packed, under its old name.
_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


@contextmanager
def unpacked(file: Path, copy: Path, title: str) -> Iterator[Path]:
    """The file itself if it is not compressed, and otherwise `copy`, for as long as it is used."""
    with file.open("rb") as stream:
        start = stream.read(10)
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, start)), None)
    if opener is None and _is_zip(file):
        if len(_members(file)) != 1:
            raise fault(f"{title} is not a zip of one file", "Unpack it into a folder.")
        opener = _only_member
    if opener is None:
        yield file
        return
    try:
        if cause := _copy(opener, file, copy):
            remedy = "It is cut short, damaged or has a password. Fetch or save it again."
            raise fault(f"cannot unpack {title}", remedy, private=cause)
        yield copy
    finally:
        copy.unlink(missing_ok=True)


def form_inside(file: Path) -> Form | None:
    """A zip's own name need not say what it holds."""
    members = _members(file) if _is_zip(file) else []
    return (len(members) == 1 and form_of(members[0])) or form_of(file.name)


def _is_zip(file: Path) -> bool:
    return file.suffix.lower() == ".zip"


def _members(file: Path) -> list[str]:
    try:
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return []
    return [name for name in names if not re.search(r"(^|/)(\.[^/]|__MACOSX/)|/$", name)]


@contextmanager
def _only_member(file: Path) -> Iterator[Any]:
    with zipfile.ZipFile(file) as archive, archive.open(_members(file)[0]) as member:
        yield member


def _copy(opener: Callable[[Path], Any], file: Path, copy: Path) -> str:
    """What went wrong, if anything did."""
    try:
        with opener(file) as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target, 1 << 20)
    except Exception as error:  # Each codec has errors of its own.
        return repr(error)
    return ""

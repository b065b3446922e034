"""Writes the page, over nothing but an earlier page."""

from pathlib import Path

from dp4sql.config.loader import load_config
from dp4sql.curator.page.document import OPENING, page
from dp4sql.errors import Error


def save_page(config_file: str, target: Path) -> None:
    config = load_config(config_file)
    text = page(config)
    try:
        # A ledger that does not exist yet still has a claim to its name.
        if target.resolve() == config.ledger.resolve() or not _is_free(target):
            raise Error(
                f"{target} is not a page that `check` wrote, so it is left alone\n"
                "  Give --html a new name, such as policy.html."
            )
        if target.suffix.lower() not in (".html", ".htm"):
            # Among data files, any other name could be taken for a table.
            raise Error(f"{target} does not end in .html\n  Give a name such as policy.html.")
        target.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise Error(f"cannot write {target}: {error.strerror}\n  Choose another place.") from None


def _is_free(target: Path) -> bool:
    if not target.is_file():
        return not target.exists()
    with target.open("rb") as file:
        return file.read(len(OPENING)) in (b"", OPENING.encode())

"""Writing files so that a crash never leaves half of one, and naming and fingerprinting them."""

import hashlib
import os
import re
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary file to write, which takes the place of `path` once it is safely on disk."""
    # The name is unique, since a run and `designopt report` may write the same file at once.
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def replace_file(path: Path, text: str) -> None:
    """Write a text file, so that a crash leaves either the old or the new one."""
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def file_name(name: str) -> str:
    """A name as it can stand in a path on any system."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # the machine's locale is plain ASCII
        name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^\w.-]+", "_", name).strip("._")[:80] or "unnamed"


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

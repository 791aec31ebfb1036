"""Which rsma-link this is. Drops of two versions, or of an edited source, must never be averaged."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from rsma_link import __version__

VERSION, SOURCE = "the version of rsma-link", "the source of rsma-link"
_PACKAGE = Path(__file__).parent


def text_digest(files: Iterable[Path]) -> str:
    """Of the files' contents, whatever their line endings and wherever they are."""
    texts = (file.read_bytes().replace(b"\r\n", b"\n") for file in files if file.is_file())
    return hashlib.sha256(b"".join(sorted(hashlib.sha256(text).digest() for text in texts))).hexdigest()[:16]


def _source_digest() -> str:
    found = ((folder, name) for folder, _, names in os.walk(_PACKAGE) for name in names)
    return text_digest(Path(folder, name) for folder, name in found if name.endswith((".py", ".csv")))


IMPORTED_SOURCE = _source_digest()


def release() -> dict[str, str]:
    """After an edit, this process runs the old source and new workers the new one, so both count."""
    return {VERSION: __version__, SOURCE: "+".join(dict.fromkeys([IMPORTED_SOURCE, _source_digest()]))}

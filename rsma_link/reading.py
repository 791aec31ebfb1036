"""Reading a user's file whole, without letting a huge or endless one fill the memory."""

from pathlib import Path

from rsma_link.errors import InputError


def read_bytes(path: Path, limit_mb: int, advice: str, key: str = "") -> bytes:
    """The file's contents. `advice` is for a file over the limit, and `key` is what named the file."""
    limit = limit_mb * 2**20
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        name = f"{key} {path}" if key else path
        raise InputError(f"cannot open {name}: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path} is over {limit_mb} MB; {advice}")
    return content

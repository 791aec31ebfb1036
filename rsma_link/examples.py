"""The packaged scenarios."""

from pathlib import Path

from rsma_link.errors import InputError


def _files() -> dict[str, Path]:
    here = Path(__file__).parent  # a wheel has them inside the package, and a checkout beside it
    folder = here / "scenarios" if (here / "scenarios").is_dir() else here.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def listing() -> str:
    """Each one's name, and the question in its first line."""
    return "\n".join(
        f"{name:18}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}" for name, path in _files().items()
    )


def content(name: str) -> bytes:
    path = _files().get(name.lower().removesuffix(".toml"))
    if path is None:
        raise InputError(f"no example is called {name!r}; there are {', '.join(_files())}")
    return path.read_bytes()

"""Open a MATLAB, HDF5, .npy or .npz file, whatever its name ends in. Nothing is ever unpickled."""

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from rsma_link.channel.files.catalogue import Catalogue
from rsma_link.errors import InputError

_NOT_READ = {  # how other files that people take for channels begin
    b"version https://git-lfs": "is a Git LFS pointer, not the data. Run `git lfs pull` in its repository",
    b"# created by octave": 'is in Octave\'s text format. Save it again with save("-v7", file, "H")',
    b"octave-1-": 'is in Octave\'s own binary format. Save it again with save("-v7", file, "H")',
    b"<!doctype html": "is a web page, not the data. Download the raw file",
    b"<html": "is a web page, not the data. Download the raw file",
    b"\x1f\x8b": "is compressed with gzip. Unpack it first",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "is a Python pickle, which is never opened. Save the array with numpy.save",
    ),
}


@contextlib.contextmanager
def open_file(path: Path) -> Iterator[Catalogue]:
    """The file's arrays, which can be loaded within the block."""
    try:
        with contextlib.ExitStack() as open_files:
            yield _catalogue(path, open_files)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot open {path}: {error.strerror}") from None
    except Exception as error:  # on a damaged file, the readers raise nearly anything
        raise InputError(f"{path} is not a readable MATLAB, HDF5, .npy or .npz file ({error})") from None


def _catalogue(path: Path, open_files: contextlib.ExitStack) -> Catalogue:
    with path.open("rb") as file:
        start = file.read(128)
    catalogue = Catalogue()
    if start.startswith(b"\x93NUMPY"):
        _add_npy(catalogue, "", lambda: path.open("rb"))
        return catalogue
    if start.startswith(b"PK"):
        return _npz(path, open_files.enter_context(zipfile.ZipFile(path)))
    for beginning, advice in _NOT_READ.items():
        if start.lstrip().lower().startswith(beginning):
            raise InputError(f"{path} {advice}")

    import h5py  # these take a third of a second to import

    from rsma_link.channel.files import hdf5, matlab

    if not h5py.is_hdf5(path):
        if start.isascii() and start.strip() and b"\0" not in start and not start.startswith(b"MATLAB"):
            raise InputError(f"{path} is text. Save the channels as a MATLAB, HDF5, .npy or .npz file")
        return matlab.read_v5(path)
    return hdf5.read_hdf5(path, open_files.enter_context(h5py.File(path, "r")), start.startswith(b"MATLAB"))


def _npz(path: Path, archive: zipfile.ZipFile) -> Catalogue:
    catalogue, members = Catalogue(), archive.namelist()
    if any(member.endswith("data.pkl") for member in members):
        raise InputError(f"{path} is a PyTorch file, which is a pickle. Save the tensor with numpy.save")
    for member in members:
        if member.endswith(".npy") and not member.startswith("__MACOSX"):
            _add_npy(catalogue, member.removesuffix(".npy"), functools.partial(archive.open, member))
    return catalogue


def _add_npy(catalogue: Catalogue, name: str, open_npy: Callable[[], IO[bytes]]) -> None:
    def read() -> np.ndarray:
        with open_npy() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with open_npy() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    catalogue.add(name, shape, dtype, read)

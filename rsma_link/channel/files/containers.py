"""Open a MATLAB, HDF5, NumPy or text file, whatever its name ends in. Nothing is ever unpickled."""

import contextlib
import functools
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from rsma_link.archives import unpacked
from rsma_link.channel.files.catalogue import Catalogue
from rsma_link.errors import InputError
from rsma_link.reading import encoding_of, read_bytes

_MAX_UNPACKED_MB, _MAX_TEXT_MB = 4096, 128
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")  # characters that no text has
_NOT_READ = {  # how other files that people take for channels begin
    b"version https://git-lfs": "is a Git LFS pointer, not the data. Run `git lfs pull` in its repository",
    b"# created by octave": 'is in Octave\'s text format. Save it again with save("-v7", file, "H")',
    b"octave-1-": 'is in Octave\'s own binary format. Save it again with save("-v7", file, "H")',
    b"<!doctype html": "is a web page, not the data. Download the raw file",
    b"<html": "is a web page, not the data. Download the raw file",
    b"\xd0\xcf\x11\xe0": "is a workbook. Save it as CSV",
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
        raise InputError(f"{path} is not a readable MATLAB, HDF5, NumPy or text file ({error})") from None


def _catalogue(path: Path, open_files: contextlib.ExitStack) -> Catalogue:
    file = open_files.enter_context(unpacked(path, _MAX_UNPACKED_MB))
    with file.open("rb") as stream:
        start = stream.read(128)
    catalogue = Catalogue()
    if start.startswith(b"\x93NUMPY"):
        _add_npy(catalogue, "", lambda: file.open("rb"))
        return catalogue
    if start.startswith(b"PK\3\4"):
        return _npz(open_files.enter_context(zipfile.ZipFile(file)))
    for beginning, advice in _NOT_READ.items():
        if start.lstrip().lower().startswith(beginning):
            raise InputError(f"{path} {advice}")

    import h5py  # these take a third of a second to import

    from rsma_link.channel.files import hdf5, matlab

    is_matlab = bool(re.match(rb"MATLAB \d\.\d MAT", start))
    if h5py.is_hdf5(file):
        return hdf5.read_hdf5(file, open_files.enter_context(h5py.File(file, "r")), is_matlab, path.name)
    if is_matlab or _CONTROL.search(start.decode(encoding_of(start), "replace")):
        return matlab.read_v5(file)

    from rsma_link.channel.files.text import read_text  # it imports pandas

    return read_text(read_bytes(file, _MAX_TEXT_MB, "save the channels as a MATLAB or NumPy file"), path)


def _npz(archive: zipfile.ZipFile) -> Catalogue:
    catalogue = Catalogue()
    for member in archive.namelist():
        if member.startswith("__MACOSX") or member.endswith("/"):
            continue
        if member.endswith(".npy"):
            _add_npy(catalogue, member.removesuffix(".npy"), functools.partial(archive.open, member))
        else:
            catalogue.others[member] = f"a file of its own; to read it, end the path with /{member}"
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

"""Files within archives."""

import bz2
import gzip
import io
import lzma
import shutil
import zipfile

import numpy as np
import pytest
import scipy.io

from rsma_link import InputError
from rsma_link.archives import unpacked
from rsma_link.channel.files.variables import read_array

H = np.arange(6).reshape(2, 3) * (1 + 2j)


def pack(folder, kind, variables):
    """An archive of a folder with a README, and a MATLAB file for each of the variables."""
    (folder / "set").mkdir()
    (folder / "set/README.txt").write_text("Channels")
    for name, h in variables.items():
        scipy.io.savemat(folder / f"set/{name}.mat", {"H": h})
    return folder / shutil.make_archive(folder / "data", kind, folder, "set")


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archives_only_file_of_data_is_read(tmp_path, kind):
    np.testing.assert_array_equal(read_array(pack(tmp_path, kind, {"h": H}), None).values, H)


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_the_path_goes_on_to_one_of_several_files(tmp_path, kind):
    archive = pack(tmp_path, kind, {"h_real": H.real, "h_imag": H.imag, "other": 2 * H})
    for path in (archive, archive / "h.mat"):
        with pytest.raises(InputError, match=rf"(?s)End the path with .* {archive.name}/set/other\.mat"):
            read_array(path, None)
    np.testing.assert_array_equal(read_array(archive / "set/other.mat", None).values, 2 * H)
    np.testing.assert_array_equal(read_array(archive / "set/h_real.mat", None).values, H)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_file_is_read_also_within_an_archive(tmp_path, compress):
    np.savez(content := io.BytesIO(), H=H)
    (tmp_path / "h").write_bytes(zipped(inner=compress(content.getvalue())))
    np.testing.assert_array_equal(read_array(tmp_path / "h", None).values, H)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(bytes(2**20 + 1)), "unpacks to over 1 MB"),
        (gzip.compress(b"1,2\n" * 999)[:-9], "cannot unpack"),
        (zipped(), "holds 0 files"),
        (zipped(**{"h/data.pkl": "", "h/version": "3"}), "PyTorch"),
        (zipped(**{"xl/workbook.xml": ""}), "workbook"),
    ],
    ids=range(5),
)
def test_an_archive_that_cannot_be_used_is_named(tmp_path, content, message):
    (tmp_path / "h").write_bytes(content)
    with pytest.raises(InputError, match=message), unpacked(tmp_path / "h", 1):
        pass

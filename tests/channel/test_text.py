"""Channels as text, as MATLAB, Octave, NumPy, pandas and spreadsheets write them."""

import io

import numpy as np
import pandas as pd
import pytest

from rsma_link import InputError
from rsma_link.channel.files.variables import read_array

H = np.array([[1 - 2j, 0.5 + 1e-5j], [-1j, 2.5], [1e10 + 1j, -0.25 - 0.75j]])
CSV = "1-2i,0.5+1e-05i\n-0-1i,2.5+0i\n10000000000+1i,-0.25-0.75i\n"
PARTS = pd.DataFrame(np.c_[H.imag, H.real[:, ::-1]], [7, 3, 9], ["im0", "im1", "Re(1)", "Re(0)"])


def savetxt(values, **options):
    np.savetxt(text := io.StringIO(), values, **options)
    return text.getvalue()


def read(folder, content):
    (folder / "h.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_array(folder / "h.csv", None)


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.replace(",", "\t").replace("\n", "\t\r\n").encode("utf-16"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace("i", "*I").replace("-", "\N{MINUS SIGN}"),
        "   1.0 - 2.0i   0.5 + 1.0e-05i\n     0 - 1.0i   2.5 +  0i\n\n  1e10 + 1.0i  -0.25 - 0.75i\n",
        "1.0 - 2.0im, 0.5 + 1.0e-5im\n-1im, 2.5\n1.0e10 + 1.0im, -0.25 - 0.75im",
        " (1,-2) (0.5,1e-05)\n (-0,-1) (2.5,0)\n (10000000000,1) (-0.25,-0.75)\n",
        "[1-2i, 0.5+1e-05i;\n -1i, 2.5;\n 1e10+1i, -0.25-0.75i];\n",
        "1 - j2 \t0.5+j1e-5\n0-j1  2.5\n1e10+j1\t-0.25-j0.75\n",
        savetxt(H),
        savetxt(H, delimiter=",", header="one,two"),
        pd.DataFrame(H).to_csv(),
        pd.DataFrame(H).to_csv(index=False),
        pd.DataFrame(H, ["a", "b", "c"], ["ant 1", "ant 2"]).to_csv(sep=";"),
        PARTS.to_csv(),
        savetxt(np.c_[1:4, H.real, H.imag], header="user re1 re2 im1 im2"),
    ],
    ids=range(16),
)
def test_a_matrix_comes_back_however_it_was_written(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content).values, H)


def test_what_is_no_channel_is_named(tmp_path):
    rows = "".join(f"{number},{line},good\n" for number, line in enumerate(CSV.split(), 1))
    array = read(tmp_path, f"Drive test 2\n\n{rows}Total,1+1i,2+2i,\n")
    np.testing.assert_array_equal(array.values, H)
    assert "line 1 ('Drive test 2'), line 6" in array.notes[0] and "column 1, 4" in array.notes[1]


def test_a_matrix_of_whole_numbers_has_no_row_numbers(tmp_path):
    assert read(tmp_path, "1 2\n2 0\n3 -1\n").values.tolist() == [[1, 2], [2, 0], [3, -1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace(",2.5+0i", ""), "line 2 has 1 cells, but line 1 has 2"),
        (CSV.replace("-0-1i,2.5+0i", "lost,lost"), "line 2 has 'lost'"),
        (CSV.replace("1-2i", "#DIV/0!"), "line 1 has '#div/0!'"),
        ("0.5,(1.5)\n2.5,3\n", r"line 1 has '\(1.5\)'"),
        ("1.125,5;2.250,5\n", "line 1 has '5;2.250'"),
        ("user,antenna,re,im\n0,0,1.5,2\n0,1,2.5,3\n", "'user' is an index"),
        ("re,im,gain\n1.5,2,3\n", "pairs of real and imaginary parts"),
        ("1,5 2,5\n3,5 4,5\n", "line 1 has '5 2'"),
        ("No channels yet\n", "no row of numbers"),
    ],
)
def test_text_that_is_no_matrix_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)

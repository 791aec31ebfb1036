import pytest

from rsma_link import InputError
from rsma_link.reading import read_bytes


def test_a_file_is_read_up_to_the_limit_and_refused_one_byte_past_it(tmp_path):
    path = tmp_path / "packets.csv"
    with pytest.raises(InputError, match=r"cannot open traffic\.path .*packets\.csv: No such file"):
        read_bytes(path, 1, "cut it", key="traffic.path")
    path.write_bytes(b"x" * 2**20)
    assert read_bytes(path, 1, "cut it") == b"x" * 2**20
    path.write_bytes(b"x" * (2**20 + 1))
    with pytest.raises(InputError, match=r"packets\.csv is over 1 MB; cut it"):
        read_bytes(path, 1, "cut it")

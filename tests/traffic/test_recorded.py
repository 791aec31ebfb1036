"""Arrivals from a CSV file."""

import gzip
import pickle
import re
from unittest import mock

import numpy as np
import pytest
from support import Fixed, from_file, simulate

from rsma_link import Grant, InputError, Mcs, Scenario, run
from rsma_link.traffic import files

CLEAN = "time_ms,user,bytes\n0.25,0,32\n1.5,1,1200\n2,0,40\n"


def scenario(folder, content, **keys):
    (folder / "packets.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Scenario(system={"users": 2}, traffic={"model": "file", "path": folder / "packets.csv"} | keys)


def packets(scenario, drop=3):
    """Each user's (slot, bytes), from settings that have travelled as they do to a worker."""
    arrivals = pickle.loads(pickle.dumps(scenario._grid[0].settings)).arrivals(drop)
    return [[each for times, bits in arrivals.of(user) for each in zip(times, bits / 8)] for user in range(2)]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        "My trace\n\nBytes;Time_ms;User;Note\n40;2;0;\n1.200;1,5;1;big\n32;0,25;0;\n;;;\n",
        "# time_ms,user,bytes\n2.5e-01 0.0e+00 3.2e+01\n1.5e+00 1.0e+00 1.2e+03\n2.0e+00 0.0e+00 4.0e+01\n",
        "% The time of a packet\nTime (s)  UE\t Size [B]\n 0.00025   0 32\n 0.0015  1 1200 \n0.002 0 40\n",
        "seq,timestampUs,user_id,size_bits\n1,250,ann,256\n2,1500,bob,9600\n3,2000,ann,320\nTotal,3750,,10176\n",
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_a_file_gives_the_same_packets_however_it_was_saved(tmp_path, content):
    loaded = scenario(tmp_path, content)
    (tmp_path / "packets.csv").unlink()  # a cluster's workers do not have it
    assert packets(loaded) == [[(0.5, 32), (4, 40)], [(3, 1200)]]


def test_times_alone_go_to_every_user(tmp_path):
    assert packets(scenario(tmp_path, "time_ms\n-1\n3\n", packet_bytes=9)) == [[(-2, 9), (6, 9)]] * 2


@pytest.mark.parametrize(
    "content",
    [
        '"No.","Time","Source","Destination","Protocol","Length","Info"\n'
        '"1","0.000000","192.0.2.1","192.0.2.9","UDP","300","5004, 5004"\n'
        '"2","0.125000","192.0.2.1","192.0.2.9","UDP","60",""\n',
        "frame.time_epoch\tip.dst\tframe.len\n1700000000.125\t192.0.2.9\t300\n1700000000.25\t192.0.2.9\t60\n",
    ],
)
def test_a_capture_is_in_seconds_and_goes_to_every_user(tmp_path, content):
    loaded = scenario(tmp_path, content).replace(slots=300)
    assert packets(loaded) == [[(0, 300), (250, 60)]] * 2
    assert "Every user gets all" in loaded._notes[0]


def test_times_that_all_have_three_decimals_are_not_thousands(tmp_path):
    assert packets(scenario(tmp_path, "time_ms;bytes\n1.500;9\n2.250;9\n"))[0] == [(3, 9), (4.5, 9)]


@pytest.mark.parametrize("header", ["", "when who why what\n"])
def test_a_key_names_columns_that_the_file_does_not(tmp_path, header):
    content = header + "0.00025 0 a 32\n0.0015 1 b 1200\n"
    assert packets(scenario(tmp_path, content, columns="time_s, user, -, bytes")) == [
        [(0.5, 32)],
        [(3, 1200)],
    ]


def test_packet_bytes_goes_before_any_sizes_but_a_column_called_bytes(tmp_path):
    assert packets(scenario(tmp_path, CLEAN, packet_bytes=9))[1] == [(3, 1200)]
    loaded = scenario(tmp_path, CLEAN.replace("bytes", "size"), packet_bytes=9)
    assert packets(loaded)[1] == [(3, 9)] and "place of the column 'size'" in loaded._notes[1]


def test_every_line_that_is_no_packet_is_named(tmp_path):
    notes = scenario(tmp_path, "Title\n" + CLEAN + "# 3,0,50\n\nend of trace\n,,1272\n")._notes
    assert len(notes) == 2 and re.findall(r"line (\d)", notes[1]) == ["1", "6", "8", "9"]


def test_successive_drops_play_each_packet_once_and_a_run_says_what_it_leaves_out(tmp_path):
    content = "time_ms,bytes\n" + "".join(f"{time},{abs(time)}\n" for time in (-30, 7, 10, 19, 41))
    start = scenario(tmp_path, content).replace(slots=20, warmup_slots=8, link={"phy": "abstract"})
    assert "before the warm-up, so 1 of its 5" in start._notes[1]
    assert re.search(r"only the first 10 ms .* 3 of its 5 packets .* drops = 5", start._notes[2])

    successive = start.replace(traffic={"replay": "successive"}, drops=5)
    assert packets(successive, 1)[0] == packets(successive, 6)[0] == [(-6, 7), (0, 10), (18, 19)]
    results = run(successive, workers=1, progress=False)
    assert (results.users["packets"] == 4).all() and "plays each part" not in str(results)
    assert "1 of its 5 packets are left out" in successive.replace(drops=4)._notes[2]
    assert "again after its end" in successive.replace(drops=6)._notes[2]
    assert packets(scenario(tmp_path, "time_s,bytes\n7.001,9\n", replay="successive"))[0] == [(2, 9)]


def test_a_file_is_parsed_once_and_again_after_an_edit(tmp_path):
    content = CLEAN + "3,0,77\n"
    with mock.patch.object(files, "read_table", wraps=files.read_table) as parse:
        swept = scenario(tmp_path, content).replace(
            system={"snr_db": [0, 10]}, traffic={"deadline_ms": [2, 4]}
        )
        assert parse.call_count == 1
    assert len({id(point.settings.traffic.recorded) for point in swept._grid}) == 1
    assert packets(scenario(tmp_path, content.replace("77", "78")))[0][-1] == (6, 78)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.25,0,32\n", "lacks the column 'time_ms'"),
        ("time_ms,user,bytes\n", "holds no packets"),
        (CLEAN.replace("1200", "1.5"), "line 3: bytes should be a whole number"),
        (CLEAN.replace("1200", ""), "line 3: bytes .* got nothing"),
        (CLEAN.replace("1.5", ""), "line 3: time_ms .* got nothing"),
        (CLEAN.replace("1,1200", ","), "line 3: user .* got nothing"),
        (CLEAN.replace("1.5", "soon"), "line 3 has 'soon' for time_ms"),
        (CLEAN.replace(",1,", ",-1,"), "line 3: user"),
        (CLEAN.replace(",1,", ",2,"), "numbered from 0 to 1"),
        (CLEAN.replace("user", "who"), """If 'who' is that column.*columns = "time_ms,-,bytes\""""),
        (CLEAN.replace("bytes", "kB"), "no column 'bytes'"),
        (CLEAN.replace("time_ms", "Time"), """'Time' has no unit.*seconds.*columns = "time_s,user,bytes\""""),
        (CLEAN + "3.5\t1\t100\n", "line 5 does not fit"),
        (CLEAN + "3.5 1 100\n4,0,1\n", "line 5 does not fit"),
        ("user,time_ms,bytes,note\n0,1,32,\n1,,32,\n", "line 3 does not fit"),
        ("time_s,size,length\n1,2,3\n", "both 'size' and 'length'"),
        (b"\xd4\xc3\xb2\xa1\2\0", "binary capture"),
        ("time_ms,user,bytes\n7000,0,32\n", "lasts from 0 to 50 ms.*successive"),
    ],
)
def test_a_file_that_cannot_be_understood_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, content)


def test_delays_run_from_arrival_to_the_end_of_the_slot_that_completes_the_packet(tmp_path):
    """Blocks hold 32 bytes. User 0 waits 1.5 and 2 slots, and user 1's 38 blocks outlast its deadline."""
    keys = scenario(tmp_path, CLEAN, deadline_ms=10).to_dict()
    grant = Grant(7 * np.eye(2, 3, 1), [None, Mcs(2, 449), Mcs(2, 449)])
    _, users = simulate(
        {"fixed": lambda cell: Fixed(grant)},
        schemes=[],
        traffic=keys["traffic"],
        channel=from_file(tmp_path, np.eye(2)[None]),
        link={"prbs": 2},
    )
    assert users.delay_mean_ms.iloc[0] == pytest.approx(0.875)
    assert (users.packets_delivered.tolist(), users.packets_dropped.tolist()) == ([8, 0], [0, 4])
    assert users.on_time_share.tolist() == [1, 0]

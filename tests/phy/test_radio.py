"""The compiled air and receivers, against the same formulas in plain NumPy."""

import numpy as np
import pytest
from support import SIGMAS, bits, normal

from rsma_link.phy.abstract import AbstractReception
from rsma_link.phy.air import Air, PerfectCsi, through_flat_slot, true_sinrs
from rsma_link.phy.bler import required_sinr_db
from rsma_link.phy.interface import Stream
from rsma_link.phy.layout import Header, Layout, Transmission
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.pilots import EstimatedCsi
from rsma_link.phy.radio import make_radio
from rsma_link.phy.settings import LinkSettings
from rsma_link.phy.transport import transport_format

QPSK = Mcs(2, 449)


def signal(precoder, mcs, elements, first, own=None, number=0):
    """A slot in which every stream that has an MCS is on."""
    on = [column for column, each in enumerate(mcs) if each]
    headers = [Header(number + j, Stream(j, transport_format(mcs[j], elements))) for j in on]
    layout = Layout(on, first, own or range(1, len(first) + 1))
    return Transmission(precoder * np.array([bool(each) for each in mcs]), headers, layout)


def carry(radio, sent, h, noise, rng):
    payloads = [bits(rng, header.stream.format.payload_bits) for header in sent.headers]
    coded = radio.transmit(sent, payloads)
    heard = radio.propagate(sent, coded, h, noise.astype("F"))
    return coded, heard, radio.receive(sent, heard)


@pytest.mark.parametrize("evm", [0, 0.1])
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
@pytest.mark.parametrize(
    ("instants", "subcarriers", "antennas"), [(1, 1, 4), (1, 36, 1), (7, 1, 3), (7, 36, 16), (3, 36, 37)]
)
def test_samples_and_sinrs_follow_the_formulas(instants, subcarriers, antennas, csi, evm):
    """User 1 cancels user 0's private stream, user 2 has only the common one, and user 3 has none."""
    rng, edges = np.random.default_rng(antennas), np.array([0, 24, 36] if subcarriers > 1 else [0, 36])
    h, precoder = normal(rng, 4, instants, subcarriers, antennas), normal(rng, len(edges) - 1, antennas, 5)
    interpolation = rng.normal(size=(7, 3)).astype("f") if instants == 3 else None
    settings = LinkSettings(prbs=3, overhead_symbols=7, evm_percent=100 * evm, receiver="genie")
    known = PerfectCsi((7, 36))
    if csi == "estimated":
        known = EstimatedCsi((7, 36), 2, np.ones((4, 1, 1)), np.ones((4, 12, 12)), edges, 10.0)
    sent = signal(precoder, [QPSK, QPSK, QPSK, None, None], known.elements(3), [0, 1, 0, -1])
    noise, data = normal(rng, 4, 7 * 36), known.data_elements(3).numbers
    coded, heard, _ = carry(make_radio(settings, known, edges, False, interpolation), sent, h, noise, rng)

    full = np.einsum("tj,kjfn->ktfn", interpolation, h) if instants == 3 else h
    full, beams = np.broadcast_to(full, (4, 7, 36, antennas)), np.repeat(sent.precoder, np.diff(edges), 0)
    gains = np.einsum("ktfn,fnj->kjtf", full, beams).reshape(4, 5, -1)
    floor = 1 + evm**2 * np.einsum("ktfn,fnj->ktf", np.abs(full) ** 2, np.abs(beams) ** 2).reshape(4, -1)
    y = (gains[:, :3, data] * coded.symbols).sum(1) + noise[:, : len(data)] * np.sqrt(floor[:, data])
    sinrs = true_sinrs(sent, h, edges, evm, interpolation)
    sinrs = np.tile(sinrs, 7 * 36 // sinrs.shape[2])
    for user, first, own in sent.listeners():
        column, power = first.stream.column, np.abs(gains[user]) ** 2
        rest = floor[user] + power.sum(0) - power[column]
        seen = heard.first(user, first, own)
        np.testing.assert_allclose(seen.samples, y[user], atol=1e-4)
        expected = [power[column] / rest, power[user + 1] / (rest - power[user + 1])]
        np.testing.assert_allclose(sinrs[user], expected, rtol=1e-3)
        if csi == "perfect":
            told = np.broadcast_to(np.abs(seen.gain) ** 2 / seen.variance, rest.shape)
            np.testing.assert_allclose(told, expected[0], rtol=1e-3)
        if own:
            left = y[user] - gains[user, column, data] * coded.symbols[column]
            np.testing.assert_allclose(heard.own(user, own, first).samples, left, atol=1e-4)
    assert not sinrs[3].any()


@pytest.mark.parametrize("phy", ["fast", "abstract"])
def test_distortion_caps_the_sinr(phy):
    """Four antennas send alike. The signals add up in amplitude and the distortions in power: 4 / evm^2."""
    rng, blocks, mcs, h = np.random.default_rng(0), 600, Mcs(6, 567), np.ones((1, 1, 1, 4))
    evm = 2 * 10 ** (-required_sinr_db(transport_format(mcs, 288), 0.3) / 20)
    settings = LinkSettings(prbs=2, phy=phy, evm_percent=100 * evm)
    radio, errors = make_radio(settings, PerfectCsi((12, 24)), np.array([0, 24])), 0
    for block in range(blocks):
        sent = signal(np.full((1, 4, 2), 1e4), [None, mcs], 288, [-1], number=2 * block)
        ((*_, crc_ok),) = carry(radio, sent, h, normal(rng, 1, 288), rng)[2]
        errors += not crc_ok
    assert errors / blocks == pytest.approx(0.3, abs=0.03 + SIGMAS * np.sqrt(0.21 / blocks))


@pytest.mark.parametrize(
    "keys",
    [{}, {"receiver": "joint"}, {"phy": "abstract"}, {"phy": "abstract", "harq_retransmissions": 1}],
    ids=str,
)
def test_every_member_of_a_group_decodes_its_stream_alone(keys):
    rng, radio = (
        np.random.default_rng(1),
        make_radio(LinkSettings(prbs=2, **keys), PerfectCsi((12, 24)), np.array([0, 24])),
    )
    h = np.array([[1, 0], [0, 1], [1, 0], [1e-3, 0]])[:, None, None]
    sent = signal(np.array([[[100, 10, 0], [100, 0, 10]]]), [QPSK] * 3, 288, [0] * 4, [1, 2, 1, 1])
    coded, _, attempts = carry(radio, sent, h, normal(rng, 4, 288), rng)
    arrived = {(user, number) for user, number, _, crc_ok in attempts if crc_ok}
    assert len(attempts) == 8 and arrived == {(0, 0), (0, 1), (1, 0), (1, 2), (2, 0), (2, 1)}
    for _, number, decoded, crc_ok in attempts:
        if radio.has_bits and crc_ok:
            np.testing.assert_array_equal(decoded, coded.payloads[number])


@pytest.mark.parametrize("receiver", ["sic", "genie"])
def test_the_abstract_phy_decides_first_transmissions_alike_with_and_without_harq(receiver):
    rng, outcomes = np.random.default_rng(2), [[], []]
    csi, edges = PerfectCsi((12, 360)), np.array([0, 360])
    radios = [
        make_radio(
            LinkSettings(prbs=30, phy="abstract", receiver=receiver, harq_retransmissions=n), csi, edges
        )
        for n in (0, 1)
    ]
    for slot in range(100):
        h = np.eye(2)[:, None, None] * (normal(rng, 2, 1, 1, 1) + 0.3 * normal(rng, 2, 12, 360, 1))
        precoder, noise = np.array([[[4, 2, 0], [4, 0, 2]]]), normal(rng, 2, 1)
        sent = signal(precoder, [Mcs(4, 378), Mcs(6, 567), Mcs(2, 120)], 4320, [0, 0], number=3 * slot)
        for radio, found in zip(radios, outcomes):
            found += sorted((k, n, crc_ok) for k, n, _, crc_ok in carry(radio, sent, h, noise, rng)[2])
    assert outcomes[0] == outcomes[1] and 0.2 < np.mean(outcomes[0], 0)[2] < 0.8


def test_after_a_failed_crc_whole_blocks_have_the_decoders_bits_in_every_code_block():
    rng, mcs = np.random.default_rng(3), Mcs(6, 873)
    sent = signal(np.ones((1, 1, 2)), [None, mcs], 144 * 40, [-1])
    h = np.full((1, 1, 1, 1), 10 ** ((required_sinr_db(sent.headers[0].stream.format, 0.5) - 2) / 20))
    radio = make_radio(LinkSettings(prbs=40), PerfectCsi((12, 480)), np.array([0, 480]), whole_blocks=True)
    coded, _, ((_, _, decoded, crc_ok),) = carry(radio, sent, h, normal(rng, 1, 144 * 40), rng)
    wrong = [part.mean() for part in np.array_split(decoded != coded.payloads[0], 4)]
    assert not crc_ok and min(wrong) > 0.01 and max(wrong) < 0.15


@pytest.mark.parametrize(("prbs", "subcarriers"), [(2, 1), (30, 360)])
def test_all_receivers_in_one_call_equal_their_plain_form(prbs, subcarriers):
    """With HARQ the radio takes the plain way. User 1 cancels user 0's stream, and user 3 has none."""
    rng, outcomes, csi = np.random.default_rng(5), [[], []], PerfectCsi((12, 12 * prbs))
    settings = [LinkSettings(prbs=prbs, harq_retransmissions=n) for n in (0, 1)]
    radios = [make_radio(each, csi, np.array([0, 12 * prbs])) for each in settings]
    mcs, precoder = (
        [QPSK, Mcs(2, 120), Mcs(6, 567), None, None],
        np.array([[[6, 3, 0, 0, 0], [4, 0, 4, 0, 0]]]),
    )
    for slot in range(60):
        h = normal(rng, 4, 1, 1, 2) + 0.1 * normal(rng, 4, 1, subcarriers, 2)
        sent = signal(precoder, mcs, 144 * prbs, [0, 1, 0, -1], number=5 * slot)
        noise = normal(rng, 4, 144 * prbs)
        for radio, found in zip(radios, outcomes):
            attempts = carry(radio, sent, h, noise, np.random.default_rng(slot))[2]
            found += sorted((k, n, crc_ok and decoded.tobytes()) for k, n, decoded, crc_ok in attempts)
    assert type(radios[0]) is not type(radios[1]) and outcomes[0] == outcomes[1]
    assert 0.2 < np.mean([bool(decoded) for *_, decoded in outcomes[0]]) < 0.8


def test_a_crc_that_holds_for_bits_that_were_not_sent_gives_those_bits_and_cancels_them():
    rng, h = np.random.default_rng(6), np.ones((1, 1, 1, 1))
    radio = make_radio(LinkSettings(prbs=2), PerfectCsi((12, 24)), np.array([0, 24]))
    sent = signal(np.array([[[100, 10]]]), [QPSK, QPSK], 288, [0])
    payloads = [bits(rng, 256), bits(rng, 256)]
    other = [payloads[0] ^ (np.arange(256) == 255), payloads[1]]
    heard = radio.propagate(sent, radio.transmit(sent, other), h, normal(rng, 1, 288).astype("F"))
    heard.coded = radio.transmit(sent, payloads)
    attempts = radio.receive(sent, heard)
    np.testing.assert_equal(attempts, [(0, 0, other[0], True), (0, 1, other[1], True)])
    assert not radio.receivers.stored_blocks()


@pytest.mark.parametrize("genie", [False, True])
def test_a_flat_slot_in_one_call_equals_its_separate_steps(genie):
    rng, air = np.random.default_rng(4), Air(12, np.array([0, 480]))
    mcs, elements = [QPSK, Mcs(6, 873), QPSK, None], 144 * 40
    data = PerfectCsi((12, 480)).data_elements(3)
    for _ in range(20):
        sent = signal(5 * normal(rng, 1, 5, 4), mcs, elements, [0, 1, 0])
        h, symbols, noise = normal(rng, 3, 1, 1, 5), *normal(rng, 2, 3, elements).astype("F")
        beams = air.beams(sent, h)
        gains, (samples, *known) = air.true_gains(beams), through_flat_slot(sent, h, symbols, noise)
        np.testing.assert_array_equal(samples, air.propagate(beams, data, symbols, noise))
        np.testing.assert_equal(known, gains)

        plain, fused = (AbstractReception(3, 4, genie) for _ in range(2))
        plain.judge(sent, gains, noise)
        fused.judge_flat_slot(sent, h, noise)
        np.testing.assert_array_equal(plain.arrivals, fused.arrivals)
        for user, first, own in sent.listeners():
            np.testing.assert_equal(fused.first(user, first, own)[1:], plain.first(user, first, own)[1:])

"""The transmitter's and receivers' rules of docs/link.md."""

import numpy as np
import pytest
from support import SIGMAS, bits, make_grant, normal, paper_rates

from rsma_link import solve_mmf
from rsma_link.phy.interface import Decoded, load_phy
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.receiver import receive
from rsma_link.phy.transmitter import propagate, transmit

PHY, QPSK, QAM16 = load_phy("fast"), Mcs(2, 449), Mcs(4, 490)
H, PRECODER = (
    np.eye(2),
    [[100, 10, 0], [100, 0, 10]],
)  # a private stream is lost unless the common one is cancelled


class Tap:
    """A PHY that records what its decoder is given, and lets a test alter the common stream's results."""

    def __init__(self, alter=lambda blocks: blocks):
        self.alter, self.calls, self.encode = alter, [], PHY.encode

    def decode(self, streams, received, gain, variance):
        self.calls.append((received.copy(), gain, variance))
        blocks = PHY.decode(streams, received, gain, variance)
        return self.alter(blocks) if streams and streams[0].column == 0 else blocks


def send(grant, h=H, elements=288):
    rng = np.random.default_rng(0)
    messages = [bits(rng, length) for length in grant.message_bits()]
    symbols = transmit(PHY, grant, messages, elements)
    return messages, symbols, propagate(h, grant.precoder, symbols, normal(rng, len(h), elements))


def test_each_message_is_split_and_can_be_put_together_again():
    grant = make_grant(PRECODER, QPSK, [QPSK, QAM16], shares=[37])
    messages, _, received = send(grant)
    reception = receive(PHY, grant, H, received)
    for user, message in enumerate(messages):
        common, private = reception.common[user].bits, reception.private[user].bits
        np.testing.assert_array_equal(common, np.r_[messages[0][:37], messages[1][: len(common) - 37]])
        np.testing.assert_array_equal(np.r_[common[grant.common_slice(user)], private], message)


def test_every_stream_has_its_own_scrambling():
    grant = make_grant(PRECODER, QPSK, [QPSK, QPSK])
    symbols = transmit(PHY, grant, [np.zeros(length, np.uint8) for length in grant.message_bits()], 288)
    correlation = np.abs(symbols @ symbols.conj().T) / 288
    np.testing.assert_allclose(correlation, np.eye(3), atol=SIGMAS / np.sqrt(288))


def test_a_stream_that_is_off_is_not_sent():
    grant = make_grant([[0, 10, 0], [0, 0, 0]], None, [QPSK, None])
    _, symbols, received = send(grant)
    assert symbols.any(1).tolist() == [False, True, False]
    assert receive(PHY, grant, H, received).acks() == ((None, None), (True, None))


def test_sic_cancels_what_this_user_decoded_and_not_what_was_sent():
    grant = make_grant(PRECODER, QPSK, [QPSK, QPSK])
    false_accept = Tap(lambda blocks: [Decoded(1 - blocks[0].bits, True), blocks[1]])
    assert receive(false_accept, grant, H, send(grant)[2]).acks() == ((True, True), (False, True))


def test_after_a_failed_crc_nothing_is_cancelled_and_the_common_stream_counts_as_noise():
    grant = make_grant([[3, 30, 0], [3, 0, 30]], QPSK, [QPSK, QPSK])
    messages, _, received = send(grant)
    right = np.concatenate([message[:share] for message, share in zip(messages, grant.common_shares)])
    tap = Tap(lambda blocks: [Decoded(right, False), Decoded(right, True)])
    assert receive(tap, grant, H, received).acks() == ((False, True), (True, True))
    samples, _, variance = tap.calls[1]
    np.testing.assert_array_equal(samples[0], received[0])
    assert variance == pytest.approx([1 + 9, 1])


@pytest.mark.parametrize("error_var", [0, 0.02])
def test_sinrs_measured_on_the_samples_match_the_formulas(error_var):
    rng, elements = np.random.default_rng(1), 144 * 275
    estimate = normal(rng, 4, 4)
    h = estimate + np.sqrt(error_var) * normal(rng, 4, 4)
    precoder = solve_mmf(estimate, 100, error_var=error_var).precoder
    grant = make_grant(precoder, Mcs(2, 30), [QAM16] * 4, elements=elements)
    _, symbols, received = send(grant, h, elements)
    tap = Tap()
    assert all(receive(tap, grant, h, received).acks().common)

    expected = paper_rates(h, precoder, np.ones(4), np.zeros((4, 4, 4)))
    for (samples, gain, variance), sent, rates in zip(tap.calls, (symbols[[0] * 4], symbols[1:]), expected):
        sinr = 2**rates - 1
        fitted = (samples * sent.conj()).sum(1) / (np.abs(sent) ** 2).sum(1)
        residue = (np.abs(samples - fitted[:, None] * sent) ** 2).mean(1)
        measured = np.abs(fitted) ** 2 * (np.abs(sent) ** 2).mean(1) / residue
        assert (
            np.abs(measured - sinr) <= SIGMAS * np.sqrt((2 * sinr**2 + 2 * sinr) / elements) + 10 / elements
        ).all()
        assert np.abs(gain) ** 2 / variance == pytest.approx(sinr, abs=1e-9)  # what the demapper is told

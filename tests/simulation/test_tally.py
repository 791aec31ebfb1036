import numpy as np
import pytest
from support import bits, make_grant

from rsma_link.phy.interface import Decoded
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.receiver import Reception
from rsma_link.simulation.tally import Tally

GRANT = make_grant(np.ones((2, 3)), Mcs(2, 308), [Mcs(2, 449), Mcs(2, 449)], shares=[50])
MESSAGES = [bits(np.random.default_rng(user), length) for user, length in enumerate(GRANT.message_bits())]
COMMON, PRIVATE = np.r_[MESSAGES[0][:50], MESSAGES[1][: GRANT.common_shares[1]]], MESSAGES[0][50:]


def flipped(word, index):
    return word ^ (np.arange(len(word)) == index).astype(np.uint8)


@pytest.mark.parametrize(
    ("common", "private", "credit", "errors", "false_accepts"),
    [
        (Decoded(COMMON, True), Decoded(PRIVATE, True), [50, len(PRIVATE)], [0, 0], [0, 0]),
        (Decoded(COMMON, False), Decoded(PRIVATE, True), [0, len(PRIVATE)], [1, 0], [0, 0]),
        (Decoded(COMMON, True), Decoded(PRIVATE, False), [50, 0], [0, 1], [0, 0]),
        (Decoded(flipped(COMMON, 49), True), Decoded(flipped(PRIVATE, 0), True), [0, 0], [1, 1], [1, 1]),
        (
            Decoded(flipped(COMMON, 50), True),
            None,
            [50, 0],
            [1, 0],
            [1, 0],
        ),  # wrong only in the other's slice
    ],
)
def test_a_user_is_credited_only_with_its_own_bits_delivered_and_right(
    common, private, credit, errors, false_accepts
):
    tally = Tally(2)
    tally.add(GRANT, 1.0, MESSAGES, Reception([common, Decoded(COMMON, True)], [private, None]))
    assert tally.bits.T.tolist() == [credit, [GRANT.common_shares[1], 0]]
    assert tally.blocks[:, 0].tolist() == [1, private is not None]
    assert (tally.errors[:, 0].tolist(), tally.false_accepts[:, 0].tolist()) == (errors, false_accepts)

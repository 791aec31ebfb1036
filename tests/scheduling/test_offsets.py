"""What acknowledgements teach the goodput scheduler's model of the SINR."""

import numpy as np
import pytest
from support import make_cell

from rsma_link import Feedback, Grant
from rsma_link.scheduling.goodput.model import ALONE, FIRST_BLOCK, Decoding
from rsma_link.scheduling.goodput.offsets import Offsets


def offsets_after(acks, chance, has_queues):
    """[4] those of a lone user, whose private blocks were each given this chance."""
    cell = make_cell(1, 1)
    decoding = Decoding.of(cell, 1.0)
    offsets, grant = Offsets(decoding, has_queues), Grant(np.ones((1, 2)), [None, cell.mcs_table[0]])
    for ack in acks:
        offsets.learn(Feedback(grant, [None], [ack], [False, False], [0]), np.full((2, 1), chance))
    return decoding.offsets_db[:, 0]


def test_plausible_failures_move_only_the_offset_of_their_kind():
    offsets_db = offsets_after([False, False], 0.9, has_queues=False)
    assert np.flatnonzero(offsets_db).tolist() == [ALONE] and offsets_db[ALONE] > 0


@pytest.mark.parametrize(("has_queues", "kept"), [(False, 0.93 * 0.999), (True, 0.999)])
def test_implausible_failures_cause_a_jump_which_fades_with_full_buffers(has_queues, kept):
    for later_slots in (0, 30):
        offsets_db = offsets_after([False, False] + [True] * later_slots, 0.99, has_queues)
        assert offsets_db[FIRST_BLOCK] == pytest.approx(1.5 * kept**later_slots)

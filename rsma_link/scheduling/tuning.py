"""Every number in our schedulers that was chosen by trial or fitted, rather than derived (docs/tuning.md).

The record is neither public nor a scenario key. Kernels read it at run time, so a benchmark can vary it.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rsma_link.compiled.references import by_reference

Numbers = Any  # a tuple in the record, and an array in `current()`


class Tuning(NamedTuple):
    """The equations are those of docs/scheduling.md."""

    # The SINR model, of equations 2 and 5. benchmarks/sinr_fit.py fits the first five.
    signal_median: Numbers = (0.25, 0.057)  # the median's shortfall under the mean, by u and u^2
    interference_median: float = 0.31  # likewise, by the interference's variance over its mean
    signal_spread: Numbers = (1.15, 1.13)  # the variance of the SINR's logarithm, by u and u^2
    interference_spread: Numbers = (1.45, 0.62)  # likewise by v, less the second times v I / D
    angle_spread: Numbers = (1.2, 0.7)  # a quantised direction's error varies by a / (Nt - b) of its mean
    joint_loss: float = 1.5  # bits are demapped one by one, which costs 4 dB where two streams are alike
    exact_z: float = 2.0  # one width stands for all waterfalls, and each is met at this z score: a BLER of 2%
    correlated_antennas: int = 32  # past them, the error's correlation costs more time than the whole link

    # The offsets that feedback teaches that model.
    offset_first_step_db: float = 1.5  # over the root of the blocks so far, to settle within the warm-up
    offset_prior_blocks: float = 4.0  # that the model itself counts for, so that one block moves it little
    offset_last_step_db: float = 0.1  # small, so that the offsets jitter little
    offset_forgetting: float = 0.001  # in each slot, since a stream that its offset keeps off gets no ACKs
    implausible: float = 2e-4  # failures in a row that were less likely show that the model is far off
    jump_db: float = 1.5  # of all that user's offsets, as a long delay spread can call for
    jump_fading: float = 0.07  # in each slot with full buffers, since a passing fade causes such runs too

    # What a user with several antennas gains by combining them is not reported, and may be several dB.
    combiner_step_db: float = 24.0  # over its blocks so far, by which each moves all its offsets
    combiner_doubt: float = 16.0  # likewise, the variance in dB^2 of what is still unknown
    combiner_spread: float = 2.0  # the variance of that gain from slot to slot

    # What a failure costs with full buffers, and what a retransmission needs: equations 6 and 8.
    turn_penalty: float = 0.7  # with just one slot for each user, a failure also costs the others theirs
    harq_salvage: float = 0.3  # a retransmission takes little power, but it does take its user's stream
    harq_slots: int = 8  # that a window needs beyond the feedback's delay, for that to hold
    harq_max_z: float = 2.5  # a block that failed against longer odds shows that the model was wrong

    # The search over sets of users.
    set_width: int = 2  # sets of each size that are grown further
    set_finalists: int = 2  # sets whose powers are searched, each the best of its size: larger ones gain more
    set_finalists_within: float = 0.1  # of the best of either kind, before any search of powers
    set_give_up: float = 0.03  # sets stop growing once the best of a size is this far under the best of all
    set_patience: int = 3  # or once this many sizes in a row have brought no gain
    set_tries: int = 8  # of the rows that might join a set, the most promising are tried
    aligned_share: float = 0.3  # of its rate alone that counts towards a row's promise
    ranked_bands: int = 4  # at most this many sub-bands, evenly spread, stand for all when sets are compared
    two_tries: int = 3  # under this deadline, in slots, nobody can wait, so all users together are tried too
    promise: float = 0.035  # a set gets no design if this much over its value on quick beams is beaten
    common_margin: float = 0.007  # by which a common stream must win, or the model's error would decide

    # The search over partitions of the band, in docs/ofdma.md.
    width_step: float = 1.17  # sets are appraised at widths that grow by this factor, or by one PRB
    width_reach: float = 1.5  # a merged set's reach this factor to either side of its halves' sum
    lone_reach: float = 4.0  # and a lone user's up to this many times an equal share of the band
    kinds_within: float = 0.05  # a set's worse kind is appraised too if it starts so close to its better one
    merges: int = 6  # that are tried of a partition
    merge_width: int = 2  # partitions of a last slot's round that are merged further
    merge_give_up: float = 0.03  # in a last slot, merging goes on until it is this far under the best
    finalists: int = 4  # partitions of such a slot whose sets get the solver's beams before one is chosen
    finalists_within: float = 0.1  # of the best on quick beams
    alike_finalists_within: float = 0.05  # if those are like the scheme's own; NOMA would lose 1.6% by it
    # With full buffers, a second search that adds less than this is made less often, in proportion.
    worthwhile_gain: float = 0.005
    most_skipped: int = 15  # slots in a row
    gain_memory: float = 12.0  # searches, of that average
    first_gain: float = 0.02  # from which it starts
    part_z_scores: Numbers = (0.8, 1.2, 1.5, 1.8, 2.05, 2.3, 2.65, 3.1)  # safer, as all parts must succeed

    # The beams.
    # The solver's weights are the planned bits, raised to this. Its bound takes a beam's leakage to its own
    # user for noise, so with the bits themselves it would not shield a strong user. That costs 2% at 30 dB,
    # while equal weights cost as much where the users' channels are very unequal.
    weight_exponent: float = 0.4
    tolerance: float = 5e-4  # of the solver, as in `solve_mmf`
    quick_tolerance: float = 5e-3  # for sub-bands, queues and unreported bounds, with one round of starts
    # The paper's bound is a mean, but a window's last slot turns on the tails. Its beams are designed again
    # with the CSIT error times these, for as long as that pays. SDMA gains 2% to 9%.
    larger_errors: Numbers = (2.5, 6.0)
    smaller_errors: Numbers = (0.35, 0.1)  # if the larger ones do not pay
    close: float = 0.12  # an option whose rise is further under the best one's is not designed again

    # The eight starts of a search of powers. Without a common stream, a beam's power is its user's marginal
    # utility and its own gain, raised to exponents. The huge ones single out one user, for the top MCS.
    utility_exponents: Numbers = (0, 1, 0, 0, 0, 3e4, 1, 3e4)
    gain_exponents: Numbers = (0, 0, -1, -0.5, 0.5, 1e4, -0.5, 1e4)
    least_shares: Numbers = (0, 0, 0, 0, 0, 0.12, 0, 0.015)  # of the strongest beam's power, for the others
    most_private: float = 0.7  # under a common stream, the private shares fall geometrically from this
    least_private: float = 0.04  # to this
    leakage_over_noise: float = 0.3  # or further, until their leakage through the error is this small
    first_z: float = 1.7  # that blocks must reach at first, in a window's last slot

    # That search. Each sweep tries a row of factors on every beam's power in turn. They span less and less,
    # down to the third of a decibel that decides an MCS when the channel is known well.
    power_factors: Numbers = (
        (0.0, 0.1, 0.3, 0.55, 0.8, 1.4, 2.3, 4.5),
        (0.0, 0.45, 0.63, 0.78, 0.9, 1.13, 1.35, 1.8),
        (0.66, 0.78, 0.87, 0.94, 1.06, 1.14, 1.27, 1.5),
    )
    z_scores: Numbers = (0.3, 0.8, 1.15, 1.45, 1.75, 2.05, 2.4, 3.0)  # tried in a window's last slot
    revived: float = 0.1  # the share of the power that the factors apply to, for a beam that is off
    hopeless: float = 0.06  # a search ends if its first sweep is this far under the best: the rest add less
    hopeless_unsteered: float = 0.02  # beside steered beams, the others either win clearly or not at all

    # The choice of MCSs, and the split.
    splits_messages: bool = True  # Findings turns it off, to see what superposition alone gains
    hopeless_z: float = -0.4  # a block that would fail two times in three is never sent
    boldest_z: float = 0.1  # a larger MCS than the one with this z score never pays
    least_chance: float = 0.3  # that a user needs to be given bits in a common block, or a retransmission
    last_resort_z: float = -0.5  # down to which a last slot sends the smallest MCS, for want of anything else
    slope_per_db: float = 1e-4  # of the largest block: it leads a last slot's search from one MCS to the next

    # What a bit is worth within a window: equation 9.
    optimism: float = 0.05  # a level that is set too low holds the slots back, and one too high costs little
    level_spread: float = 0.35  # how unsure the level is, in slots' bits, over the root of the slots to come
    piece_edges: Numbers = (4.0, 2.0, 0.7, -0.7, -2.0, -np.inf)  # of the utility, in spreads under the level
    piece_reach: float = 2.0  # a long piece is priced at most this many slots' bits past its start
    last_urgency: float = 0.1  # beta near the window's end, where users may finish one after another
    early_urgency: float = 0.5  # beta earlier on, where it makes up for costs that are wrong
    last_slots: float = 16.0  # before the end, at which beta is half way between the two
    cost_exponent: float = 1.25  # before any correction, a user's cost falls with its mean rate by this
    first_divisor: float = 10.0  # costs are corrected by steps of 1 / (first + growth * slots)
    divisor_growth: float = 1.2  # so that they settle
    last_divisor: float = 600.0  # but still follow slow changes
    largest_correction: float = 0.7  # in e-folds, so that one slot cannot upset the costs
    bits_memory: int = 50  # slots, of the mean bits here and in the long run
    rate_memory: int = 500  # slots, of the users' mean rates here and with queues

    # What a bit is worth in the long run.
    patience: float = 12.0  # slots' lag that raise a price by e; more waits for good channels, less is fair
    patience_per_slot: float = 1 / 6  # of a short drop, which ends before the better channels come
    least_patience: float = 6.0  # however short the drop
    ample: float = 1.1  # bits past this multiple of a user's fair share are worth less
    ample_discount: float = 0.2  # by this, or the least difference would swing a whole slot to one user
    max_lead: float = 8.0  # e-folds of price; past them, a lead or a shortfall is forgotten

    # What a bit is worth with queues: equations 10 and 11.
    age_exponent: float = 0.5  # a small one leaves the scheduler free to wait for good channels
    queue_exponent: float = -0.15  # a short queue can be emptied, while half a packet is worth nothing
    rate_exponent: float = -1.1  # a weak user's bits take more of a slot, so they must be sent sooner
    last_chance: float = 55.0  # over the deadline^2, as long ones are missed only near full load
    next_chance: float = 0.17  # each further chance shrinks that excess by this factor
    late_loss: float = 35.0  # the cost of a new bit that fails and is heard of too late, over its usual worth
    late_exponent: float = 3.0  # of the time that a bit has left: old bits mean a backlog, where speed counts
    late_urgency: float = 0.3  # scales `last_chance` under any delay, when other bits lack second tries too
    most_for_rest: float = 30.0  # the rest of a packet is worth a whole one, up to this factor on its bits
    alike: float = 0.2  # bits that are worth within this share of those before them join their piece
    part_credit: float = 0.05  # of a packet that cannot be finished: the search needs a slope to climb
    deadline_priority: float = 10.0  # under earliest-deadline, the factor for each slot less to go

    # Selection by a rule, and the outer loop.
    price_tilt: float = 0.25  # the solver's weights are the selected users' rates, times the prices to this
    least_rate: float = 0.05  # of the best user's: past Nt users, nothing is orthogonal
    olla_first_step_db: float = 2.5  # over the root of the blocks so far, to settle within the warm-up
    olla_last_step_db: float = 0.25  # small, so that the MCS jitters little
    olla_combiner_db: float = 15.0  # that the margin may fall under 0 with several receive antennas
    olla_recovery: float = 0.25  # of an ACK's step, for a stream that is off: each dB is paid for with NACKs


def _for_kernels(tuning: Tuning) -> Tuning:
    """Each field keeps the type of its default, so that no kernel is compiled again."""
    fields = (
        np.array(value, float) if isinstance(default, tuple) else type(default)(value)
        for value, default in zip(tuning, Tuning())
    )
    return by_reference(Tuning._make(fields))


_in_force = [_for_kernels(Tuning())]


def current() -> Tuning:
    """The record that a scheduler takes when it is made."""
    return _in_force[-1]


@contextlib.contextmanager
def changed(**fields: Any) -> Iterator[None]:
    """Give other values to the schedulers that this process makes meanwhile. Run with `workers=1`."""
    _in_force.append(_for_kernels(Tuning()._replace(**fields)))
    try:
        yield
    finally:
        _in_force.pop()

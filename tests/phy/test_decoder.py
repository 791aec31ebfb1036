"""The vectorised LDPC decoder, against its plain form and against published curves."""

import numpy as np
import pytest
from support import SIGMAS, bits

from rsma_link.phy.bler import required_sinr_db
from rsma_link.phy.fast.codec import decode_llrs, gather_llrs
from rsma_link.phy.interface import Coding
from rsma_link.phy.loading import load_phy
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.measure import block_errors, through_noise
from rsma_link.phy.transport import TransportFormat, transport_format

FAST = load_phy("fast")


def box_plus(a, b):
    low = np.minimum(a, b)
    return (low + np.clip((a + b + 1) // 2 - 9, 0, low) + 1) // 2


def plain_decoder(graph, llr, block_bits, iterations):
    """Layered approximate min* on bytes, one row and one edge at a time."""
    z, info = graph["lifting"], graph["info_columns"]
    posterior = np.sign(llr) * np.minimum((np.abs(llr.astype(int)) + 2) // 4, 127)
    posterior[block_bits : info * z] = 127
    posterior, messages = posterior.reshape(-1, z), np.zeros((len(graph["column"]), z), int)
    for row in np.tile(graph["order"][: graph["rows"]], iterations):
        edges = slice(*graph["row_start"][row : row + 2])
        places = graph["column"][edges, None], (graph["shift"][edges, None] + np.arange(z)) % z
        incoming = np.clip(posterior[places] - messages[edges], -128, 127)
        parity = posterior[info + row] if row >= 4 else np.full(z, 127)
        least, rest = np.minimum(np.abs(parity), 90), 90
        for size in np.abs(incoming):
            least, rest = np.minimum(least, size), box_plus(rest, np.maximum(least, size))
        signs = np.where(incoming < 0, -1, 1)
        sign = signs * signs.prod(0) * np.where(parity < 0, -1, 1)
        outgoing = sign * np.where(np.abs(incoming) > least, box_plus(least, rest), rest)
        posterior[places] = np.clip(incoming + outgoing, -128, 127)
        messages[edges] = np.where(np.abs(posterior[places]) < 127, outgoing, 0)
    return posterior.ravel()[:block_bits] <= 0


@pytest.mark.parametrize(
    ("mcs", "prbs", "lifting"),
    [
        (Mcs(2, 30), 3, 7),
        (Mcs(2, 120), 4, 24),
        (Mcs(4, 490), 2, 64),
        (Mcs(6, 873), 2, 72),
        (Mcs(4, 490), 30, 384),
    ],
)
def test_the_decoder_equals_its_plain_form_bit_for_bit(mcs, prbs, lifting):
    rng, stream = np.random.default_rng(prbs), Coding(1, transport_format(mcs, 144 * prbs))
    assert stream.format.lifting == lifting
    symbols = FAST.encode([stream], [bits(rng, stream.format.payload_bits)])
    plan, llr = gather_llrs(
        through_noise([stream], symbols, required_sinr_db(stream.format, 0.999) - 1, rng)[0]
    )
    llr[0, 0, ::7] *= 30  # some that saturate, right or wrong
    for iterations in (1, 6):
        words, failures = decode_llrs(plan, llr, iterations)
        assert failures == 1  # or it would have stopped early
        np.testing.assert_array_equal(
            words[0], plain_decoder(plan.graph[0], llr[0, 0], len(plan.crc), iterations)
        )


def test_saturation_leaves_no_error_floor():
    """This long block of low rate is the first to get one when LLRs or messages have too little range."""
    form = transport_format(Mcs(2, 308), 144 * 40)
    assert block_errors(FAST, form, required_sinr_db(form, 1e-6), 8000, np.random.default_rng(1)) < 5


# The SNR of 1% BLER with QPSK, on the 3GPP reference curves that OpenAirInterface's nrLDPC.tex quotes.
@pytest.mark.parametrize(
    ("form", "snr_db"),
    [
        (TransportFormat(Mcs(2, 1024 / 5), 3200, 1264, 16, 2, 1280, 128, (3200,)), -3.92),
        (TransportFormat(Mcs(2, 1024 * 2 / 3), 960, 1264, 16, 2, 1280, 128, (960,)), 3.28),
        (TransportFormat(Mcs(2, 1024 * 8 / 9), 4752, 8424, 24, 1, 8448, 384, (4752,)), 6.12),
    ],
)
def test_fifty_iterations_reach_the_reference_curves_and_twelve_do_not(form, snr_db):
    rng, blocks = np.random.default_rng(0), 2000
    most = 0.01 * blocks + SIGMAS * np.sqrt(0.01 * blocks)
    assert block_errors(load_phy("fast", 50), form, snr_db + 0.05, blocks, rng) < most
    assert block_errors(FAST, form, snr_db, blocks, rng) > most

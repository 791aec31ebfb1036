"""The fast receiver against Sionna's decoder: the SNR of 10% BLER, and the time per block at that SNR."""

import statistics

import numpy as np
from common import header, row, timed, use_one_core

from rsma_link.draws import random_bits
from rsma_link.phy.bler import Waterfall
from rsma_link.phy.fast.codec import FastPhy
from rsma_link.phy.interface import Stream, load_phy
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.measure import measure_curve, through_noise
from rsma_link.phy.transport import TransportFormat, transport_format

CASES = [  # short, then long, at a low, a middle and a high rate
    (Mcs(2, 120), 4),
    (Mcs(2, 602), 4),
    (Mcs(6, 873), 1),
    (Mcs(2, 308), 40),
    (Mcs(4, 490), 24),
    (Mcs(8, 948), 7),
]
BATCHES = 1, 4, 64


def chain_seconds(phy, form, snr_db, blocks=256):
    """For one block, from samples to CRC."""
    rng, streams = np.random.default_rng(0), [Stream(1, form)] * blocks
    symbols = phy.encode(streams, [random_bits(rng, form.payload_bits) for _ in streams])
    heard = through_noise(streams, symbols, snr_db, rng)
    phy.decode(heard[:1])
    return timed(lambda: phy.decode(heard), 10)[1] / blocks


def sionna_seconds(form, batch):
    """For one block in its LDPC decoder alone. It never stops early, so the LLRs do not matter."""
    from rsma_link.phy.reference import Chain
    from rsma_link.sionna_loader import tf

    decoder = Chain(form)._decoder
    llr = tf.random.normal((batch, decoder.encoder.n))
    decode = tf.function(decoder, jit_compile=True).get_concrete_function(llr)
    decode(llr)
    return timed(lambda: decode(llr).numpy(), max(128 // batch, 2))[1] / batch


def main():
    use_one_core()
    fast, sionna, ratios, by_batch = load_phy("fast"), load_phy("sionna"), [], []
    header("QAM", "code rate", "bits", "fast, dB", "Sionna, dB", "fast, Mbit/s", "Sionna, Mbit/s", "ratio")
    for mcs, prbs in CASES:
        form, rng = transport_format(mcs, 144 * prbs), np.random.default_rng(1)
        ours_db = Waterfall.fit(measure_curve(fast, form, 4000, rng)).snr_db(0.1)
        theirs_db = Waterfall.fit(measure_curve(sionna, form, 2000 if prbs < 7 else 320, rng)).snr_db(0.1)
        by_batch.append([sionna_seconds(form, batch) for batch in BATCHES])
        ours, theirs = chain_seconds(fast, form, ours_db), min(by_batch[-1])
        ratios.append(theirs / ours)
        code = 2**mcs.bits_per_symbol, f"{mcs.rate:.2f}", form.payload_bits
        speeds = (f"{form.payload_bits / seconds / 1e6:.3g}" for seconds in (ours, theirs))
        row(*code, f"{ours_db:.2f}", f"{theirs_db:.2f}", *speeds, f"{ratios[-1]:.0f}")

    header("Sionna's batch", *BATCHES)
    row(
        "ms per block, geometric mean",
        *(f"{1e3 * statistics.geometric_mean(each):.2f}" for each in zip(*by_batch)),
    )

    header("code rate, k = 8448", "Mbit/s at 5 iterations")
    for name, rate in (("1/3", 1 / 3), ("2/3", 2 / 3), ("8/9", 8 / 9)):
        elements = round(8448 / rate / 2)  # at -10 dB no block stops early
        form = TransportFormat(Mcs(2, 1024 * rate), elements, 8424, 24, 1, 8448, 384, (elements,))
        row(name, f"{8448 / chain_seconds(FastPhy(iterations=5), form, -10) / 1e6:.0f}")
    return [("decoder over Sionna's, geometric mean", statistics.geometric_mean(ratios), 60)]

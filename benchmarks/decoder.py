"""The fast receiver chain against Sionna's: the SNR of 10% BLER, and the time per block at that SNR."""

from common import header, row, timed  # isort: skip

import numpy as np

from rsma_link.draws import complex_normal, random_bits
from rsma_link.phy import reference
from rsma_link.phy.bler import Waterfall
from rsma_link.phy.interface import Stream, load_phy
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.measure import measure_curve
from rsma_link.phy.transport import transport_format

CASES = [
    (Mcs(2, 120), 4),
    (Mcs(2, 308), 40),
    (Mcs(2, 602), 4),
    (Mcs(4, 490), 24),
    (Mcs(6, 466), 12),
    (Mcs(6, 873), 1),
    (Mcs(8, 948), 7),
]
FAST, SIONNA = load_phy("fast"), load_phy("sionna")


def seconds_per_block(phy, form, snr_db, blocks=64):
    rng, streams, gain = np.random.default_rng(0), [Stream(1, form)] * blocks, 10 ** (snr_db / 20)
    symbols = FAST.encode(streams, [random_bits(rng, form.payload_bits) for _ in streams])
    received, ones = gain * symbols + complex_normal(rng, symbols.shape), np.ones(blocks)
    return timed(lambda: phy.decode(streams, received, gain * ones, ones), 3)[1] / blocks


def main():
    header(
        "QAM",
        "code rate",
        "bits",
        "fast, dB",
        "Sionna, dB",
        "gap, dB",
        "fast, Mbit/s",
        "Sionna, Mbit/s",
        "ratio",
    )
    ratios = []
    for mcs, prbs in CASES:
        form, rng = transport_format(mcs, 144 * prbs), np.random.default_rng(1)
        ours = Waterfall.fit(measure_curve(FAST, form, 4000, rng)).snr_db(0.1)
        theirs = Waterfall.fit(measure_curve(SIONNA, form, 240, rng)).snr_db(0.1)
        fast, sionna = (
            form.payload_bits / seconds_per_block(phy, form, ours) / 1e6 for phy in (FAST, SIONNA)
        )
        ratios.append(fast / sionna)
        thresholds = f"{ours:.2f}", f"{theirs:.2f}", f"{ours - theirs:+.2f}"
        row(
            2**mcs.bits_per_symbol,
            f"{mcs.rate:.2f}",
            form.payload_bits,
            *thresholds,
            f"{fast:.1f}",
            f"{sionna:.2f}",
            f"{ratios[-1]:.0f}",
        )
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.0f}\n")

    header("Sionna's batch", "ms per block")
    for reference._BATCH in (1, 4, 16, 64):
        row(
            reference._BATCH, f"{1e3 * seconds_per_block(SIONNA, transport_format(Mcs(4, 378), 1728), 4):.1f}"
        )


if __name__ == "__main__":
    main()

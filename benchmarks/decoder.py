"""The fast receiver chain against Sionna's: the SNR of 10% BLER, and the time per block at that SNR."""

import numpy as np
from common import header, row, timed, use_one_core

from rsma_link.draws import random_bits
from rsma_link.phy.bler import Waterfall
from rsma_link.phy.fast.codec import FastPhy
from rsma_link.phy.interface import Stream, load_phy
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.measure import measure_curve, through_noise
from rsma_link.phy.transport import TransportFormat, transport_format

CASES = [
    (Mcs(2, 120), 4),
    (Mcs(2, 308), 40),
    (Mcs(2, 602), 4),
    (Mcs(4, 490), 24),
    (Mcs(6, 466), 12),
    (Mcs(6, 873), 1),
    (Mcs(8, 948), 7),
]


def seconds_per_block(phy, form, snr_db, blocks=64):
    rng, streams = np.random.default_rng(0), [Stream(1, form)] * blocks
    symbols = load_phy("fast").encode(streams, [random_bits(rng, form.payload_bits) for _ in streams])
    heard = through_noise(streams, symbols, snr_db, rng)
    return timed(lambda: phy.decode(heard), 3)[1] / blocks


def main():
    use_one_core()
    from rsma_link.phy import reference

    phys = load_phy("fast"), load_phy("sionna")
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
        ours = Waterfall.fit(measure_curve(phys[0], form, 4000, rng)).snr_db(0.1)
        theirs = Waterfall.fit(measure_curve(phys[1], form, 240, rng)).snr_db(0.1)
        fast, sionna = (form.payload_bits / seconds_per_block(phy, form, ours) / 1e6 for phy in phys)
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
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.0f}")

    header("code rate, k = 8448", "Mbit/s at 5 iterations")
    for name, rate in (("1/3", 1 / 3), ("2/3", 2 / 3), ("8/9", 8 / 9)):
        elements = round(8448 / rate / 2)  # at -10 dB no block stops early
        form = TransportFormat(Mcs(2, 1024 * rate), elements, 8424, 24, 1, 8448, 384, (elements,))
        row(name, f"{8448 / seconds_per_block(FastPhy(iterations=5), form, -10) / 1e6:.0f}")

    header("Sionna's batch", "ms per block")
    for reference._BATCH in (1, 4, 16, 64):
        row(
            reference._BATCH,
            f"{1e3 * seconds_per_block(phys[1], transport_format(Mcs(4, 378), 1728), 4):.1f}",
        )


if __name__ == "__main__":
    main()

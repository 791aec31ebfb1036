"""Measure BLER in white Gaussian noise. `python -m rsma_link.phy.measure` remakes the shipped curves."""

from collections.abc import Sequence

import numpy as np

from rsma_link.draws import random_bits
from rsma_link.phy.bler import COLUMNS, CURVES_FILE, shannon_db
from rsma_link.phy.interface import Coding, Observation, Phy
from rsma_link.phy.loading import load_phy
from rsma_link.phy.mcs import EVERY_MCS, Mcs
from rsma_link.phy.noise import white_noise
from rsma_link.phy.transport import TransportFormat, transport_format

PRBS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 35, 52, 106, 275)
_BATCH = 8


def through_noise(
    streams: Sequence[Coding], symbols: np.ndarray, snr_db: float, rng: np.random.Generator
) -> list[list[Observation]]:
    """What a decoder gets when each row of `symbols` crosses a white Gaussian channel."""
    gain = np.array([10 ** (snr_db / 20) * np.exp(1j)], np.complex64)
    variance = np.ones(1, np.float32)
    received = gain * symbols + white_noise(rng, symbols.shape)
    return [[Observation(stream, samples, gain, variance)] for stream, samples in zip(streams, received)]


def block_errors(
    phy: Phy, form: TransportFormat, snr_db: float, blocks: int, rng: np.random.Generator
) -> int:
    """How many of `blocks` random transport blocks are not delivered."""
    errors = 0
    for first in range(0, blocks, _BATCH):
        streams = [Coding(1, form)] * min(_BATCH, blocks - first)
        sent = [random_bits(rng, form.payload_bits) for _ in streams]
        decoded = phy.decode(through_noise(streams, phy.encode(streams, sent), snr_db, rng))
        errors += sum(not (got.crc_ok and np.array_equal(got.bits, bits)) for got, bits in zip(decoded, sent))
    return errors


def measure_curve(phy: Phy, form: TransportFormat, max_blocks: int, rng: np.random.Generator) -> np.ndarray:
    """Rows (snr_db, blocks, errors) from a BLER over 50% down to 1%, to 100 errors or `max_blocks`."""
    step = 4 / np.sqrt(form.block_bits) / len(form.block_symbols) ** 0.15  # under the waterfall's width
    low = shannon_db(form)
    high = low + 10
    while high - low > step:
        middle = (low + high) / 2
        low, high = (middle, high) if block_errors(phy, form, middle, 16, rng) > 9 else (low, middle)

    points: list[tuple[float, int, int]] = []
    while len(points) < 3 or points[-1][2] > 0.01 * points[-1][1]:
        snr_db, blocks, errors = round(low + step * len(points), 3), 0, 0
        while blocks < max_blocks and errors < 100:
            blocks, errors = blocks + 40, errors + block_errors(phy, form, snr_db, 40, rng)
        points.append((snr_db, blocks, errors))
    return np.array(points)


def _rows(mcs: Mcs, prbs: int) -> np.ndarray:
    form = transport_format(mcs, prbs * 144)
    rng = np.random.default_rng([mcs.bits_per_symbol, int(mcs.rate_x1024), prbs])
    points = measure_curve(load_phy("fast"), form, min(max(24_000 // prbs, 240), 2000), rng)
    return np.c_[np.tile([*mcs, form.elements], (len(points), 1)), points]


def main() -> None:
    from loky import get_reusable_executor
    from rich.progress import track

    jobs = [(mcs, prbs) for mcs in EVERY_MCS for prbs in PRBS]
    rows = list(track(get_reusable_executor().map(_rows, *zip(*jobs)), "BLER curves", total=len(jobs)))
    header = (
        f"Transport block errors of the fast PHY in AWGN. Made by: python -m rsma_link.phy.measure\n{COLUMNS}"
    )
    np.savetxt(CURVES_FILE, np.concatenate(rows), fmt="%g", delimiter=",", header=header)


if __name__ == "__main__":
    main()

"""All receivers of a slot in one compiled call, where every block is sent once.

Each user decodes its first stream, cancels it if its CRC holds, and decodes its own. `Receivers` with a
`SicReception` is the plain form of this.
"""

import numpy as np

from rsma_link.compiled.jit import inner, kernel
from rsma_link.compiled.simd import VECTOR_BYTES, aligned_zeros, any_lane, load_some
from rsma_link.phy.air import CLEAN, WITH_FIRST, WITH_OWN, fill_difference
from rsma_link.phy.fast.codec import DECODER, MAX_BITS, Limits, decode_samples
from rsma_link.phy.fast.plans import ENTRY, MAX_ELEMENTS
from rsma_link.phy.layout import FIRST, OWN
from rsma_link.phy.reception import SicReception

_SCRATCH = np.dtype([("rest", np.complex64, MAX_ELEMENTS), ("word", np.uint8, MAX_BITS)])
_RECEIVER = aligned_zeros(_SCRATCH.itemsize, np.uint8).view(_SCRATCH)  # shared like `DECODER`


def sic_arrivals(heard: SicReception, roles: np.ndarray, limits: Limits) -> np.ndarray | None:
    """[K, 2] whether each user's two CRCs hold. None if one holds for bits that were not sent."""
    batch, symbols, arrivals = heard.coded.batch, heard.coded.symbols, np.zeros(roles.shape, bool)
    known = heard.samples, heard.gains, heard.variances
    is_right = _receive(
        batch.entries, batch.bits, symbols, roles, *known, limits, DECODER, _RECEIVER, arrivals
    )
    return arrivals if is_right else None


@inner
def _is_as_sent(word: np.ndarray, entries: np.ndarray, bits: np.ndarray, stream: int) -> bool:
    """Whether a word starts with the payload of this stream of a `Batch`."""
    start, size = 0, entries[stream].payload_bits
    for s in range(stream):
        start += entries[s].payload_bits
    for i in range(0, size, VECTOR_BYTES):
        if any_lane((load_some(word, i, size - i) ^ load_some(bits, start + i, size - i)) > 0):
            return False
    return True


@kernel
def _receive(
    records: bytes,
    payloads: bytes,
    symbols: np.ndarray,
    roles: np.ndarray,
    samples: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
    limits: Limits,
    decoder: np.ndarray,
    scratch: np.ndarray,
    arrivals: np.ndarray,
) -> bool:
    entries, bits = np.frombuffer(records, ENTRY), np.frombuffer(payloads, np.uint8)
    rest, word = scratch[0].rest[: samples.shape[1]], scratch[0].word[:]
    for k in range(len(roles)):
        for role in range(2):
            stream = roles[k, role]
            if stream < 0:
                continue
            y, noise = samples[k], WITH_OWN if role == FIRST else WITH_FIRST
            if role == OWN and arrivals[k, FIRST]:  # its bits are those sent, and so are their symbols
                fill_difference(y, gains[k, FIRST], symbols[roles[k, FIRST]], rest)
                y, noise = rest, CLEAN
            if decode_samples(
                entries[stream], y, gains[k, role], variances[k, noise], limits, decoder[0], word
            ):
                if not _is_as_sent(word, entries, bits, stream):
                    return False
                arrivals[k, role] = True
    return True

"""Block sizes and error curves, as tables for the search."""

from typing import NamedTuple

import numpy as np

import rsma_link

LUCKS = 32  # equally likely thresholds that stand for a block's error curve
STEP_DB = 0.1
SINRS_DB = np.arange(-15, 45, STEP_DB)


class Blocks(NamedTuple):
    """For each number of PRBs, the MCSs from the smallest block up. MCS 0 sends nothing."""

    bits: np.ndarray  # [PRBs + 1, MCSs]
    highest: np.ndarray  # [PRBs + 1, LUCKS, SINRS_DB] the highest MCS that arrives

    def needed_sinr(self, prbs: int, mcs: np.ndarray) -> np.ndarray:
        """The linear SINR at which half of the blocks of each MCS arrive; 0 for one that sends nothing."""
        places = np.searchsorted(self.highest[prbs, LUCKS // 2], mcs)
        return 10 ** (SINRS_DB[places] / 10) * (mcs > 0)


def blocks_up_to(prbs: int) -> Blocks:
    cells = [
        rsma_link.Drop(rsma_link.Scenario(link={"prbs": n + 1, "phy": "abstract"})).cell for n in range(prbs)
    ]
    bits = np.zeros((prbs + 1, len(cells[0].mcs_table) + 1))
    highest = np.zeros((prbs + 1, LUCKS, len(SINRS_DB)), np.int8)
    for n, cell in enumerate(cells, 1):
        for number, mcs in enumerate(sorted(cell.mcs_table, key=cell.payload_bits), 1):
            bits[n, number] = cell.payload_bits(mcs)
            needed_db = [cell.required_sinr_db(mcs, (luck + 0.5) / LUCKS) for luck in range(LUCKS)]
            highest[n, np.less.outer(needed_db, SINRS_DB)] = number
    return Blocks(bits, highest)


def sinr_places(gains: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """[trials, 2, users, draws] the places in `SINRS_DB` of the common SINR, and of the private one after it.

    `gains` is [users, draws, streams] and `powers` [trials, streams]. The noise has unit power.
    """
    gains, powers, users = gains.astype(np.float32), powers.astype(np.float32), np.arange(len(gains))
    common, own = gains[..., 0] * powers[:, :1, None], gains[users, :, users + 1] * powers[:, 1:, None]
    noisy = 1 + np.tensordot(powers[:, 1:], gains[..., 1:], (1, 2))
    sinr_db = 10 * np.log10(np.stack([common / noisy, own / (noisy - own)], 1) + 1e-9)
    return np.clip((sinr_db - float(SINRS_DB[0])) / STEP_DB + 0.5, 0, len(SINRS_DB) - 1).astype(np.int16)

"""What makes one report on each user's channel, and states how far it errs.

Let m be the channel's mean over a sub-band and a slot. A report z keeps the share E|z|^2 / E|m|^2 of its
power. The error m - z has the rest, and is uncorrelated with z, as in the paper.
"""

from typing import Protocol

import numpy as np


class Reporter(Protocol):
    """In one drop. The users' large-scale gains `user_gain` are [K], or [slots, 1, K] if they vary."""

    def report(self, means: np.ndarray, user_gain: np.ndarray) -> tuple[np.ndarray, int]:
        """z for the means m [slots, B, K, Nt], and the bits of all these reports, or 0 if they have none."""

    def kept(self, user_gain: np.ndarray) -> np.ndarray:
        """[..., B, K] the share of m's power that z keeps."""

    def distortion(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope a [B, K] and the noise v in z = a m + v, at the drop's mean gains.

        The noise is given as E[v^H v] [K, Nt, Nt], summed over the sub-bands with `weights` [B, K].
        """

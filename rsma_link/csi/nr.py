"""NR's reports in a drop: the estimate that a PMI and its CQIs give, and the statistics of its error."""

import numpy as np

from rsma_link.channel.covariance import TINY
from rsma_link.channel.fading import Fading
from rsma_link.csi.codebooks.cqi import SINR_OF_CQI
from rsma_link.csi.codebooks.search import Codebook, search
from rsma_link.csi.long_term import made_up_means

_MEAN_SNR_RANGE = 10**0.5, 10**1.8  # from 5 to 18 dB, where fading seldom takes a user off the CQI table
_TRIALS = 256  # made-up channels for each user, on which the base station tries the codebook


class NrReporter:
    """A `Reporter` for users with one antenna, who measure exactly and report one layer.

    Given the precoder w and the SINR s of its CQI, the report is z = sqrt(s / power) w^H. It lacks the
    channel's phase, which no precoder needs, so its error is counted after turning it to that phase.
    """

    def __init__(
        self,
        codebook: Codebook,
        bands: int,
        fading: Fading,
        edges: np.ndarray,
        coherent: np.ndarray,
        power: float,
        rng: np.random.Generator,
    ) -> None:
        """The reports have `bands` sub-bands. `coherent` [B, K] is the share of a user's gain left in m."""
        self._codebook, self._bands, self._power = codebook, bands, power
        self._mean_gain = fading.gain * coherent
        trials = zip(made_up_means(fading, edges, _TRIALS, rng), fading.gain)
        self._errors = np.array([self._error_covariance(means, gain) for means, gain in trials])
        self._kept = np.broadcast_to(1 - self._errors.diagonal(0, 1, 2).real.mean(1), coherent.shape)

    def report(self, means: np.ndarray, user_gain: np.ndarray) -> tuple[np.ndarray, int]:
        slots, bands, users, antennas = means.shape
        gains = np.broadcast_to(user_gain, (slots, 1, users)).reshape(-1, 1, 1)
        rows, bits = self._rows(means.swapaxes(1, 2).reshape(-1, bands, antennas), gains)
        return rows.reshape(slots, users, bands, antennas).swapaxes(1, 2), bits

    def kept(self, user_gain: np.ndarray) -> np.ndarray:
        return self._kept

    def distortion(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All that a codebook misses counts as noise, since it favours some directions over others."""
        return np.ones(weights.shape), (weights * self._mean_gain).sum(0)[:, None, None] * self._errors

    def _rows(self, means: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, int]:
        """z [U, B, Nt] and their bits, for users with these means and large-scale gains [U, 1, 1].

        The base station tells a very strong or weak user to assume another power, and undoes that itself.
        """
        users, bands, antennas = means.shape
        with_array_gain = gain * antennas + TINY
        amplitude = np.sqrt(np.clip(self._power * with_array_gain, *_MEAN_SNR_RANGE) / with_array_gain)
        whitened = np.broadcast_to(amplitude * means, (users, self._bands, antennas))
        report = search(self._codebook, whitened[:, :, None])
        rows = np.sqrt(SINR_OF_CQI[report.cqi])[..., None] * report.precoder[..., 0].conj() / amplitude
        return rows[:, :bands], int(report.bits.sum())

    def _error_covariance(self, means: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """E[e^H e] over the power per antenna of one user's made-up `means` [trials, B, Nt]."""
        rows = self._rows(means, gain)[0]
        turned = rows * np.exp(1j * np.angle(np.vecdot(rows, means)))[..., None]
        errors = (means - turned).reshape(-1, means.shape[2])
        return errors.conj().T @ errors / ((np.abs(means) ** 2).mean(2).sum() + TINY)

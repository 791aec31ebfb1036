"""The modelled estimate of each sub-band's channel: noise, then quantisation, then delay.

Let m be the channel's mean over a sub-band and a slot, with the gain g. Noise and quantisation each leave a
report z = (1 - kappa) m + v, where v is uncorrelated with m and has the variance kappa (1 - kappa) g. The
error m - z then has the variance kappa g and is uncorrelated with z, as in the paper.
"""

from typing import NamedTuple

import numpy as np

from rsma_link.channel.covariance import ROUNDING, TINY, unit_diagonal
from rsma_link.channel.csit_settings import CsitSettings
from rsma_link.channel.fading import Fading
from rsma_link.csi.quantisation import cosine_moments, quantisation_covariance, quantise
from rsma_link.draws import complex_normal

_LOADING = 1e-7  # of the predictor's equations, relative to the gain: the accuracy of the channel's samples


class _Accuracy(NamedTuple):
    """Of the reports at some large-scale gain. All are [..., B, K], and the weights have a further axis."""

    gain: np.ndarray  # g
    kappa: np.ndarray  # of the measurement alone
    weights: np.ndarray  # on the reports that make an estimate, newest first
    error_var: np.ndarray  # of h - estimate, per antenna


class Reports:
    """The `EstimateSource` that `CsitSettings` describe."""

    def __init__(
        self,
        settings: CsitSettings,
        fading: Fading,
        edges: np.ndarray,
        power: float,
        rng: np.random.Generator,
    ) -> None:
        self._settings, self._fading, self._edges, self._power, self._rng = (
            settings,
            fading,
            edges,
            power,
            rng,
        )
        self._bits = settings.bits if fading.antennas > 1 else None
        self._quantiser_gain = cosine_moments(self._bits, fading.antennas)[0] ** 2 if self._bits else 1.0
        self._predicts = settings.delay_slots > 0 and settings.predictor == "linear"
        self._lags = settings.delay_slots + np.arange(settings.predictor_taps if self._predicts else 1)
        self._covariance, self._variation = _mean_statistics(fading, self._lags, edges)
        self._usual = self._accuracy(fading.gain)

        # The reports are kept in a ring, which starts with those from before the drop.
        ring = self._lags[-1] + fading.block_slots
        self._reports = np.zeros((ring, len(edges) - 1, len(fading.gain), fading.antennas), complex)
        for slot in range(-self._lags[-1], 0):
            self._report(np.array([slot]))

    def estimates(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        accuracy = self._report(slots)
        estimates = sum(
            accuracy.weights[..., tap, None] * self._reports.take(slots - lag, 0, mode="wrap")
            for tap, lag in enumerate(self._lags)
        )
        return np.asarray(estimates), accuracy.error_var

    def error_correlation(self) -> np.ndarray | None:
        """The error is what noiseless reports would miss of the channel, less the reports' weighted noise."""
        gain, kappa, weights, error_var = self._usual
        shares, identity = np.diff(self._edges) / self._edges[-1], np.eye(self._fading.antennas)
        on_channel = np.tensordot(shares, weights * (self._quantiser_gain * (1 - kappa))[..., None], 1)
        missed = self._fading.residual_correlation(on_channel, self._lags, self._edges)
        if missed is None:
            return None

        def over_bands(values: np.ndarray) -> np.ndarray:
            return (shares @ values)[:, None, None]

        weighted_gain = (np.abs(weights) ** 2).sum(-1) * gain
        white = over_bands(weighted_gain * kappa * (1 - kappa)) * identity
        noise = self._quantiser_gain**2 * white
        if self._bits:
            channel = self._fading.residual_correlation(np.zeros_like(on_channel), self._lags, self._edges)
            measured = over_bands(weighted_gain * (1 - kappa) ** 2) * (
                identity if channel is None else channel
            )
            noise = noise + quantisation_covariance(measured + white, self._bits)
        noise_var = noise.diagonal(0, 1, 2).real.mean(1)[:, None, None]
        return unit_diagonal(np.maximum(over_bands(error_var) - noise_var, 0) * missed + noise)

    def _report(self, slots: np.ndarray) -> _Accuracy:
        """Measure and quantise the channel of these slots, and keep the reports."""
        relative = self._fading.relative_gain(slots)
        accuracy = self._usual if relative is None else self._accuracy(self._fading.gain * relative[:, None])
        gain, kappa = accuracy.gain[..., None], accuracy.kappa[..., None]
        means = self._fading.band_means(slots, self._edges)
        reports = (1 - kappa) * means + np.sqrt(kappa * (1 - kappa) * gain) * complex_normal(
            self._rng, means.shape
        )
        if self._bits:
            reports = quantise(reports, self._bits, self._rng)
        self._reports[slots % len(self._reports)] = reports
        return accuracy

    def _accuracy(self, user_gain: np.ndarray) -> _Accuracy:
        """For users with the large-scale gains [K], or [slots, 1, K]."""
        coherent = self._covariance[..., 0, 0].real
        gain = user_gain * coherent
        kappa = _noise_ratio(self._settings, user_gain * self._power, gain * self._power)
        kept = (1 - kappa) * self._quantiser_gain
        if self._settings.delay_slots:
            weights, missed = _predictor(self._covariance, kept, self._predicts)
        else:
            weights, missed = np.ones((*kappa.shape, 1)), (1 - kept) * coherent
        error_share = missed + self._variation
        return _Accuracy(gain, kappa, weights, user_gain * np.where(error_share < ROUNDING, 0, error_share))


def _mean_statistics(fading: Fading, lags: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a channel of unit gain, the statistics of its means m over a sub-band and a slot.

    The first is their covariance [B, K, 1 + lags, 1 + lags], between now and that many slots ago (or now
    alone, if there is no delay). The second is the power [B, K] by which the channel varies around m.
    """
    lags = np.r_[0, lags] if lags.any() else lags
    among_symbols = fading.time_correlation(lags)
    symbols = among_symbols.shape[-1] // len(lags)
    among_symbols = among_symbols.reshape(-1, len(lags), symbols, len(lags), symbols)
    covariance = fading.coherence(edges)[..., None, None] * among_symbols.mean((2, 4))
    power_now = among_symbols[:, 0, :, 0].diagonal(0, 1, 2).real.mean(1)
    return covariance, power_now - covariance[..., 0, 0].real


def _noise_ratio(settings: CsitSettings, snr: np.ndarray, band_snr: np.ndarray) -> np.ndarray:
    """kappa [..., B, K] of the measurement, from the users' SNRs and those of their sub-bands' means."""
    if settings.model == "pilot":  # LMMSE from sqrt(energy) m + noise, antenna by antenna
        return 1 / (1 + band_snr * 10 ** (settings.pilot_energy_db / 10))
    if settings.model == "feedback":
        return np.zeros(band_snr.shape)
    kappa = settings.error_ratios(snr.shape[-1]) * np.maximum(snr, 1e-30) ** -settings.error_exponent
    return np.broadcast_to(np.minimum(kappa, 1), band_snr.shape)


def _predictor(covariance: np.ndarray, kept: np.ndarray, wiener: bool) -> tuple[np.ndarray, np.ndarray]:
    """Weights w [..., taps] on old reports z, and the variance of m - w z. `kept` is 1 - kappa.

    Wiener's weights are E[m z^H] E[z z^H]^-1. Otherwise the old report is used as it is.
    """
    gain, identity = covariance[..., :1, :1].real, np.eye(covariance.shape[-1] - 1)
    kept = kept[..., None, None]
    of_reports = kept**2 * covariance[..., 1:, 1:] + kept * (1 - kept) * gain * identity
    cross = kept * covariance[..., :1, 1:]
    weights = np.ones_like(cross)
    if wiener:
        weights = cross @ np.linalg.inv(of_reports + (_LOADING * gain + TINY) * identity)
    error = gain - 2 * (weights @ cross.conj().mT).real + (weights @ of_reports @ weights.conj().mT).real
    return weights[..., 0, :], error[..., 0, 0]

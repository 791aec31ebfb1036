"""The channel state information at the transmitter (CSIT), slot by slot."""

import numpy as np

from rsma_link.channel.csit_settings import CsitSettings
from rsma_link.channel.fading import Fading
from rsma_link.channel.settings import ChannelSettings
from rsma_link.csi.reports import Reports

_MAX_CORRELATION_VALUES = 2**22  # in [K, Nt, Nt]; the error of a larger system is taken as isotropic
_MAX_ERROR_SHARE = 0.99  # of the gain; `csit.assumed_error_scale` can make it seem larger than the whole


class Estimator:
    """Follows one drop. Its arrays are read-only.

    Attributes:
        true_error_var: [B, K] the variance per antenna of the latest estimate's whole error e.
        error_var: [B, K] what the scheduler is told of it.
        error_correlation: [K, Nt, Nt] E[e^H e] with a mean diagonal of 1, or None if e is isotropic.
        quantisation_error: e's power over the estimate's, averaged over users, if a random codebook is its
            only cause. Otherwise it is 0.
    """

    def __init__(
        self,
        settings: CsitSettings,
        fading: Fading,
        edges: np.ndarray,
        power: float,
        rng: np.random.Generator,
        channel: ChannelSettings | None = None,
    ) -> None:
        """`edges` bound the sub-bands, in subcarriers. `power` is the transmit power over the noise.

        `channel` has the settings that `fading` was drawn with, by default the default ones.
        """
        channel = channel or ChannelSettings()
        own = fading.own_estimates(settings, edges)
        self._source = own or Reports(settings, channel, fading, edges, power, rng)
        self._scale, self._block_slots = settings.assumed_error_scale, fading.block_slots
        self._next_block(0)
        self._take_variances()
        self.error_correlation = None
        if self.true_error_var.any() and len(fading.gain) * fading.antennas**2 <= _MAX_CORRELATION_VALUES:
            self.error_correlation = self._source.error_correlation()
        self.quantisation_error = 0.0
        if settings.model == "feedback" and channel.block_fading:
            error_share = np.minimum(self.error_var[0] / fading.gain, _MAX_ERROR_SHARE)
            self.quantisation_error = float((error_share / (1 - error_share)).mean())

    @property
    def report_bits(self) -> float:
        """The mean size of one user's report so far, or 0 if the estimates come from no bits."""
        return self._source.mean_bits if isinstance(self._source, Reports) else 0.0

    def estimate(self) -> np.ndarray:
        """The next slot's estimate [B, K, Nt]."""
        if self._place == self._block_slots:
            self._next_block(self._first + self._block_slots)
        if self._varies:
            self._take_variances()
        self._place += 1
        return self._estimates[self._place - 1]

    def _next_block(self, first: int) -> None:
        estimates, self._true_vars = self._source.estimates(first + np.arange(self._block_slots))
        self._estimates = _read_only(estimates)
        self._first, self._place, self._varies = first, 0, self._true_vars.ndim == 3

    def _take_variances(self) -> None:
        self.true_error_var = _read_only(self._true_vars[self._place] if self._varies else self._true_vars)
        self.error_var = _read_only(self.true_error_var * self._scale)


def _read_only(array: np.ndarray) -> np.ndarray:
    array = np.ascontiguousarray(array)
    array.flags.writeable = False
    return array

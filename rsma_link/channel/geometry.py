"""Where a drop has put a cell's users, in the two figures by which 3GPP compares simulators."""

import numpy as np


class Geometry:
    """The power gains from one port of each sector, along the direct line and without fast fading."""

    def __init__(self, gains: np.ndarray, load: float = 1.0) -> None:
        """Of `gains` [sectors, K], the first is our sector's. The others use the share `load` of the band."""
        self._own, self._others = gains[0], load * gains[1:].sum(0)
        self.coupling_loss_db = -10 * np.log10(self._own)  # [K]

    def rescale(self, factor: np.ndarray) -> None:
        """Multiply all that each user hears by `factor` [K]. The coupling loss stays the physical one."""
        self._own, self._others = self._own * factor, self._others * factor

    def sinr_db(self, power: float) -> np.ndarray:
        """[K] when every sector sends with this power over the noise."""
        return 10 * np.log10(power * self._own / (1 + power * self._others))

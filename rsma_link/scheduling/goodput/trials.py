"""How often a second search is worth making, by what it has lately added to the first."""

from rsma_link.scheduling.tuning import Tuning


class Trials:
    """Of one search in one kind of slot. The less it adds, the more slots go without it."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._mean_gain, self._skipped = tuning, tuning.first_gain, 0

    def is_due(self) -> bool:
        """Ask once in each slot."""
        self._skipped += 1
        is_worthwhile = self._skipped * self._mean_gain >= self._tuning.worthwhile_gain
        return is_worthwhile or self._skipped > self._tuning.most_skipped

    def note(self, value: float, without: float) -> None:
        """The search has found this `value`, in a slot that is worth so much `without` it."""
        gain = 1 - without / value if value > without else 0.0
        self._mean_gain += (gain - self._mean_gain) / self._tuning.gain_memory
        self._skipped = 0

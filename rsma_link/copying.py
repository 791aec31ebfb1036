"""What the copies of a drop have in common."""

from typing import Any, Self


class Unchanging:
    """A large object that nobody changes, such as a user's channels. Deep copies share it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

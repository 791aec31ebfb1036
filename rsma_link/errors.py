"""The one exception that means "the input is wrong"."""


class InputError(ValueError):
    """A scenario, file or argument is invalid. The message names it and says why."""

"""What a run says on standard error while it works."""

from types import TracebackType

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

COMPILING = "Compiling for this machine. That can take a minute, and later runs skip it."


class Display:
    """A progress bar, and remarks above it. It shows only warnings unless it is `shown`."""

    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._shown = shown
        bar_console = self._console if shown else Console(quiet=True)
        self._bar = Progress(console=bar_console, disable=not shown, redirect_stdout=False)
        self.activity = "Simulating drops"
        self._task = self._bar.add_task("")
        self._said: set[str] = set()

    def say(self, remark: str) -> None:
        if self._shown:
            self.warn(remark)

    def warn(self, remark: str) -> None:
        """Print a remark, unless it has been made before."""
        if remark not in self._said:
            self._said.add(remark)
            self._console.print(remark, emoji=False)

    def compiling(self) -> None:
        self.say(COMPILING)
        self._bar.update(self._task, description="Compiling")

    def advance(self, done: int, total: int) -> None:
        self._bar.update(self._task, description=escape(self.activity), completed=done, total=total)

    def __enter__(self) -> None:
        self._bar.reset(self._task)
        self._bar.start()

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._bar.stop()

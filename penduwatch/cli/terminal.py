"""Logs, progress bars and signals: what goes on beside a command's result."""

import contextlib
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any, TextIO

LOG_BURST = 10
LOG_WINDOW_SECONDS = 30
STDERR = 2


class RateLimit(logging.Filter):
    """Lets each kind of line through a few times per window, and then counts what it drops.

    A record's `share` gives it an allowance apart, so one pendulum cannot drown out the others.
    """

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int, str], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        """Whether to log the record. The first of a new window says how many were dropped."""
        kind = record.pathname, record.lineno, getattr(record, "rate_limit_key", "")
        now = time.monotonic()
        began, count = self._windows.get(kind, (now, 0))
        if now - began > LOG_WINDOW_SECONDS:
            if count > LOG_BURST:
                record.msg = f"{record.msg} ({count - LOG_BURST} similar lines were dropped)"
            began = now
            count = 0
        self._windows[kind] = began, count + 1
        return count < LOG_BURST


def start_logging(level: int = logging.WARNING, timestamps: bool = False) -> None:
    """Sends the log to stderr, with a limit on repeated lines."""
    handler = logging.StreamHandler()
    handler.addFilter(RateLimit())
    layout = "%(asctime)s %(levelname)s %(message)s" if timestamps else "%(message)s"
    logging.basicConfig(format=layout, handlers=[handler], force=True)
    logging.getLogger("penduwatch").setLevel(level)


@contextlib.contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Gives a function that advances a bar on stderr, if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _steps: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda steps: bar.advance(task, steps)


def text_output(path: Path | None) -> contextlib.AbstractContextManager[TextIO]:
    """Opens the file for writing, or gives stdout if there is no path."""
    return (
        path.open("w", encoding="utf-8", newline="") if path else contextlib.nullcontext(sys.stdout)
    )


class ReloadRequests:
    """Takes SIGHUP from now on, and keeps one that comes before anybody waits for it.

    A closed terminal sends it too, and that still means stop. Windows has no such signal.
    """

    def __init__(self) -> None:
        self._pending = False
        self._had_terminal = os.isatty(STDERR)
        self._wake: Callable[[], object] | None = None
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, self._on_signal)

    async def wait(self) -> None:
        """Returns once a request has come since it last returned."""
        import asyncio

        loop = asyncio.get_running_loop()
        requested = asyncio.Event()
        self._wake = lambda: loop.call_soon_threadsafe(requested.set)
        try:
            if not self._pending:
                await requested.wait()
        finally:
            self._wake = None
            self._pending = False

    def _on_signal(self, *_: object) -> None:
        if self._had_terminal and not os.isatty(STDERR):
            signal.signal(signal.SIGHUP, signal.SIG_IGN)  # The shell sends another.
            signal.raise_signal(signal.SIGTERM)
            return
        self._pending = True
        if self._wake:
            self._wake()


def run_until_signal(work: Coroutine[Any, Any, None]) -> bool:
    """Runs `work`, cancelling it on SIGTERM or Ctrl-C. Returns whether it ended by itself."""
    import asyncio

    async def supervise() -> bool:
        loop = asyncio.get_running_loop()
        task = asyncio.create_task(work)

        def cancel(*_: object) -> None:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)  # A second signal does not wait.
            loop.call_soon_threadsafe(task.cancel)

        for number in (signal.SIGINT, signal.SIGTERM):
            try:
                loop.add_signal_handler(number, cancel)
            except NotImplementedError:
                signal.signal(number, cancel)
        await asyncio.wait([task])
        if task.cancelled():
            return False
        task.result()  # It raises what `work` raised.
        return True

    # aiomqtt needs the selector loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(supervise())

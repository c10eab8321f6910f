"""One line on stderr that says what a long call is doing.

The outermost `stage` starts a clock, and stages inside it only change the words. The line appears
once the clock has run for two seconds, is redrawn whenever a loop calls `tick`, and is erased at
the end. The state is a context variable, so no function needs an argument for it.
"""

import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

from robustggm._options import check_flag

_QUIET_SECONDS = 2.0
_SECONDS_PER_REDRAW = 0.5


@dataclass
class Stage:
    """A part of the work, with the steps that it has done and, if known, their total."""

    label: str
    total: int | None
    began: float
    done: int = 0

    def advance(self, count: int = 1) -> None:
        """Count finished steps."""
        self.done += count
        tick()


class _Line:
    """The open stages of one call, and what has been drawn of them."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self.due = time.monotonic() + _QUIET_SECONDS
        self._width = 0
        self._process = os.getpid()

    def draw(self) -> None:
        now = time.monotonic()
        self.due = now + _SECONDS_PER_REDRAW
        if os.getpid() != self._process:  # a forked worker inherits the line
            return
        room = shutil.get_terminal_size().columns - 1  # a line that wraps cannot be redrawn
        self._write(self._text(now, room)[:room])

    def erase(self) -> None:
        if self._width:
            self._write("")

    def _text(self, now: float, room: int) -> str:
        from tqdm import tqdm

        # A bar for the whole says more than the stages within one of its steps.
        if counted := next((stage for stage in self.stages if stage.total), None):
            seconds = now - counted.began
            return str(
                tqdm.format_meter(
                    counted.done, counted.total, seconds, room, counted.label, ascii=True
                )
            )
        labels = list(dict.fromkeys(stage.label for stage in self.stages))
        done = self.stages[-1].done
        count = f", step {done + 1}" if done else ""
        elapsed = tqdm.format_interval(now - self.stages[0].began)
        return f"[{elapsed}] {': '.join(labels[-2:])}{count}"

    def _write(self, text: str) -> None:
        """Leave the cursor at the start of the line, so that a warning overwrites it."""
        with suppress(AttributeError, OSError, ValueError):  # stderr may be None or closed
            sys.stderr.write(f"\r{text:<{self._width}}\r")
            sys.stderr.flush()
        self._width = len(text)


_line: ContextVar[_Line | None] = ContextVar("line", default=None)
_silenced: ContextVar[bool] = ContextVar("silenced", default=False)


def is_silenced() -> bool:
    """Tell whether this code runs inside a call that was given ``progress=False``."""
    return _silenced.get()


def tick() -> None:
    """Redraw the line if it is due. This is cheap enough for any loop in Python."""
    line = _line.get()
    if line is not None and time.monotonic() >= line.due:
        line.draw()


@contextmanager
def silence() -> Iterator[None]:
    """Keep every stage inside from showing. A line that an outer stage opened still ticks."""
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


@contextmanager
def stage(label: str, progress: bool = True, total: int | None = None) -> Iterator[Stage]:
    """Name the work inside, as a context or a decorator. `progress=False` silences all of it."""
    own = Stage(label, total, time.monotonic())
    if not check_flag("progress", progress) or is_silenced():
        with silence():
            yield own
        return
    line = _line.get() or _Line()
    token = _line.set(line)
    line.stages.append(own)
    try:
        tick()
        yield own
    finally:
        line.stages.pop()
        _line.reset(token)
        if not line.stages:
            line.erase()

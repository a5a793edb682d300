"""Telling the user what an operation chose or assumed."""

import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


class Remark(str):
    in_window: str
    """The same for someone who clicks, and so has no arguments to pass."""

    @classmethod
    def of(cls, text: str, in_window: str | None = None) -> Self:
        said = cls(text)
        said.in_window = in_window or text
        return said


class Caution(Remark):
    """A remark about a result that is probably not what the user wants."""


def remark(text: str, in_window: str | None = None) -> None:
    """Call this on the thread that called the operation, not inside a block."""
    text = Remark.of(text, in_window) if in_window else text
    heard = _heard.get()
    if heard is not None:
        heard += [text] * (text not in heard)
    elif isinstance(text, Caution):
        warnings.warn(str(text), stacklevel=_depth())
    else:
        # The lowest level that Python prints in a script that has set up no logging.
        logging.getLogger("napari_curvature").warning(text)


def caution(text: str, in_window: str | None = None) -> None:
    """It stays a warning when it is collected and passed on."""
    remark(Caution.of(text, in_window))


def for_window(text: str) -> str:
    return text.in_window if isinstance(text, Remark) else text


def in_one(texts: Sequence[str], between: str = " ") -> str:
    """For the window. It is a `Caution` if any of them is."""
    text = between.join(map(for_window, texts))
    return Caution.of(text) if any(isinstance(one, Caution) for one in texts) else text


def _depth() -> int:
    """Of the user's own line, however deep in the package the caller is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("napari_curvature."):
        frame, depth = frame.f_back, depth + 1
    return depth


@contextmanager
def collected_remarks() -> Iterator[list[str]]:
    """Gather remarks, for a widget or the command to show, and log none."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)

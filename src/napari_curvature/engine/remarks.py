"""Telling the user what an operation chose or assumed."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


def remark(text: str) -> None:
    """Call this on the thread that called the operation, not inside a block."""
    heard = _heard.get()
    if heard is None:
        # The lowest level that Python prints in a script that has set up no logging.
        logging.getLogger("napari_curvature").warning(text)
    elif text not in heard:
        heard.append(text)


def caution(text: str) -> None:
    """A remark about a result that is probably not what the user wants."""
    if _heard.get() is None:
        warnings.warn(text, stacklevel=_depth())
    else:
        remark(text)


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

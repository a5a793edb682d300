"""Connections to napari's events that end when their widget does."""

from collections.abc import Callable, Iterable
from typing import Any

from qtpy.QtCore import QObject


class Subscriptions:
    def __init__(self, owner: QObject) -> None:
        self._events: dict[Callable[..., None], list[Any]] = {}
        owner.destroyed.connect(self._end)

    def follow(self, events: Iterable[Any], callback: Callable[..., None]) -> None:
        """Call `callback` on these events, instead of those that it followed before."""
        for event in self._events.pop(callback, []):
            event.disconnect(callback)
        self._events[callback] = list(events)
        for event in self._events[callback]:
            event.connect(callback)

    def follow_layer(self, layer: Any, names: Iterable[str], callback: Callable[..., None]) -> None:
        present = [] if layer is None else [name for name in names if name in layer.events]
        self.follow([getattr(layer.events, name) for name in present], callback)

    def _end(self, *_: object) -> None:
        for callback in list(self._events):
            self.follow([], callback)

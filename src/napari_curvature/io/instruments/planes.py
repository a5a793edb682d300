"""Reading boxes of pixels through a library that reads a plane at a time."""

import importlib
import itertools
import threading
import weakref
from abc import abstractmethod
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from dask.utils import format_bytes

from napari_curvature.engine.grid import Region
from napari_curvature.engine.views import Pixels
from napari_curvature.io.origins import stamp_of

# No codec packs real pixels tighter than this.
BEST_COMPRESSION = 50_000
LONGEST_CHUNK = 4096


def library(name: str, files: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(
            f"{files} need the package {name.partition('.')[0]}. Install it with the other "
            'readers: pip install ".[formats]" in the folder of napari-curvature.'
        ) from None


class PlanePixels(Pixels):
    """The file is opened on first use in each process, and closed with this object.

    The libraries share one file position, or promise nothing, so threads take turns.
    """

    _file: Any

    def __init__(self, path: Path, shape: Any, dtype: Any, outer: int) -> None:
        """The first `outer` axes count planes."""
        self.path, self.stamp, self.outer = path, stamp_of(path), outer
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype).newbyteorder("=")
        self.chunks = (1,) * outer + tuple(min(n, LONGEST_CHUNK) for n in self.shape[outer:])
        claimed, size = np.prod(self.shape, dtype=float) * self.dtype.itemsize, self.stamp[0]
        if min(self.shape) < 0 or claimed > BEST_COMPRESSION * size:
            raise ValueError(
                f"its header claims the shape {self.shape}, and the file has "
                f"{format_bytes(size)}. It is truncated or damaged."
            )
        self.__setstate__({})

    @abstractmethod
    def open(self) -> AbstractContextManager[Any]: ...

    @abstractmethod
    def plane(self, file: Any, index: tuple[int, ...], window: Region) -> np.ndarray: ...

    def read(self, region: Region) -> np.ndarray:
        box = np.empty([part.stop - part.start for part in region], self.dtype)
        indices = itertools.product(*(range(p.start, p.stop) for p in region[: self.outer]))
        try:
            if stamp_of(self.path) != self.stamp:
                raise ValueError("it has changed since it was opened")
            for index, plane in zip(
                indices, box.reshape(-1, *box.shape[self.outer :]), strict=True
            ):
                with self._lock:
                    plane[...] = self.plane(self._opened(), index, region[self.outer :])
        except Exception as error:
            raise OSError(f"Cannot read pixels from {self.path}: {error}") from error
        return box

    def _opened(self) -> Any:
        if self._file is None:
            closer = ExitStack()
            self._file = closer.enter_context(self.open())
            weakref.finalize(self, closer.close)
        return self._file

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_file")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.Lock()
        self._file = None

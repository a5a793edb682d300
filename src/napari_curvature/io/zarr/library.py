"""zarr, imported on first use: it takes half a second, and most files are no zarr."""

from typing import Any


class _OnFirstUse:
    # Not a lazy module, which is not safe to touch from two threads at once.
    def __getattr__(self, name: str) -> Any:
        import zarr

        return getattr(zarr, name)


zarr = _OnFirstUse()

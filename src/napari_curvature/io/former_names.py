"""Where readers used to live: the pickle of a lazy Stack names the module that reads its pixels."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_IO = "napari_curvature.io."
_MOVED = {f"{name}_reader": f"instruments.{name}" for name in ("nd2", "czi", "lif", "mrc", "bioio")}
_MOVED |= {name: f"instruments.{name}" for name in ("mosaic", "planes")}
_MOVED |= {f"{name}_reader": f"{name}.reader" for name in ("tiff", "zarr")}
_MOVED |= {"tiff_pixels": "tiff.pixels", "folder_reader": "folders.reader"}


class FormerNames:
    """An import hook, so that no reader is imported before it is needed."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        moved = name.startswith(_IO) and name.removeprefix(_IO) in _MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        sys.modules[name] = importlib.import_module(_IO + _MOVED[name.removeprefix(_IO)])

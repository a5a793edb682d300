"""One operation from file to file, for one file or many."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_curvature.engine.progress import Cancelled, stage
from napari_curvature.engine.remarks import collected_remarks
from napari_curvature.io.draft import check_target
from napari_curvature.io.opening import read_stack
from napari_curvature.io.origins import check_not_input
from napari_curvature.io.saving import format_of, save_stack
from napari_curvature.io.tables import save_table
from napari_curvature.io.tiff_reader import SUFFIXES, files_in
from napari_curvature.recipes.catalogue import OPERATIONS
from napari_curvature.stack.stack import Stack


@dataclass(frozen=True)
class Outcome:
    source: Path
    notes: tuple[str, ...] = ()
    error: str | None = None


@dataclass(frozen=True)
class FileJob:
    operation: str
    parameters: dict[str, Any]
    opening: dict[str, Any] = field(default_factory=dict)
    """Arguments of `open_stack`."""
    dtype: str | None = None
    """Or "source" for each input's own type."""
    overwrite: bool = False
    also_read: Sequence[Path] = ()

    def run(self, pairs: Sequence[tuple[Path, Path]]) -> Iterator[Outcome]:
        """A file that fails is reported, and the rest go on."""
        inputs = [*(source for source, _ in pairs), *self.also_read]
        folders = [path for path in inputs if path.is_dir()]
        taken: dict[str, Path] = {}
        for number, (source, target) in enumerate(pairs):
            notes: tuple[str, ...] = ()
            try:
                # By lower case, since Windows and macOS do not tell such names apart.
                if (first := taken.setdefault(str(target).lower(), source)) is not source:
                    raise ValueError(f"{target} is already the output of {first}.")
                check_not_input(target, inputs if target.exists() else folders)
                stack = read_stack(source, **self.opening)
                notes = stack.notes
                with (
                    stage(number / len(pairs), (number + 1) / len(pairs)),
                    collected_remarks() as said,
                ):
                    self._process(stack, target)
            except Cancelled:
                raise
            except Exception as error:
                yield Outcome(source, notes, readable(error))
            else:
                yield Outcome(source, (*notes, *said))

    def _process(self, stack: Stack, target: Path) -> None:
        operation = OPERATIONS[self.operation]
        if operation.own_suffix:
            check_target(target, self.overwrite)
        else:
            format_of(target)
        # A stack is lazy: its work is done as it is saved.
        with stage(0, bool(operation.own_suffix)):
            result = operation.function(stack, **self.parameters)
        if operation.gives == "table":
            save_table(target, result, self.overwrite)
        elif operation.gives == "filters":
            result.save(target, overwrite=self.overwrite)
        else:
            dtype = stack.dtype if self.dtype == "source" else self.dtype
            save_stack(target, result, dtype=dtype, overwrite=self.overwrite)


def stacks_in(folder: Path) -> list[Path]:
    return files_in(folder, (*SUFFIXES, ".zarr"))


def into_folder(sources: Sequence[Path], folder: Path, suffix: str) -> list[tuple[Path, Path]]:
    """Each source, and a file of the same name in `folder`."""
    pairs = []
    for source in sources:
        name = source.resolve()
        while name.suffix.lower() in (*SUFFIXES, ".zarr", ".ome"):
            name = name.with_suffix("")
        pairs.append((source, folder / f"{name.name}{suffix}"))
    return pairs


def readable(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other programs, or work per plane."
    explained = isinstance(error, ValueError | TypeError | OSError)
    return str(error) if explained else f"{type(error).__name__}: {error}"

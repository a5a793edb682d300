"""From an opened stack to the files that an operation leaves: its result, and any beside it."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import napari_curvature as nc
from napari_curvature.engine.progress import stage
from napari_curvature.engine.remarks import remark
from napari_curvature.io.draft import check_target
from napari_curvature.io.drawn.meshes import save_mesh
from napari_curvature.io.opening import read_stack
from napari_curvature.io.saving import format_of, save_stack
from napari_curvature.io.tables import save_table
from napari_curvature.recipes.catalogue import Operation
from napari_curvature.recipes.figure import write_figure
from napari_curvature.stack.stack import Stack

BESIDE = {"points": "_points.csv", "figure": ".png", "outlines": "", "table": "_tracks.csv"}
"""Parameters that ask for a further file: a path, or True for the output's name with this end."""


@dataclass(frozen=True)
class Output:
    target: Path
    overwrite: bool = False
    decimal_comma: bool = False
    dtype: Any = None

    def beside(self, ending: str, asked: Path | bool = True) -> Path:
        stem = self.target.name.rsplit(".", 1)[0].removesuffix(".ome")
        return asked if isinstance(asked, Path) else self.target.with_name(stem + ending)

    def table(self, table: Any, path: Path | None = None) -> Any:
        save_table(
            path or self.target, table, decimal_comma=self.decimal_comma, overwrite=self.overwrite
        )
        return table


def further_files(parameters: dict[str, Any], output: Output) -> dict[str, Path]:
    further = {
        name: output.beside(end, parameters[name])
        for name, end in BESIDE.items()
        if parameters.get(name)
    }
    return further | (
        {"labels": output.beside("_labels.ome.tif")} if parameters.get("find_cells") else {}
    )


def produce(operation: Operation, stack: Any, parameters: dict[str, Any], output: Output) -> Any:
    """Returns the result if it is a table."""
    further = further_files(parameters, output)
    for path in [*further.values(), *[output.target] * bool(operation.own_suffix)]:
        check_target(path, output.overwrite)
    parameters = {name: value for name, value in parameters.items() if name not in BESIDE}
    if operation.name == "measure_curvature":
        return _measure(stack, parameters, output, further)
    if operation.gives == "filters":
        return operation.function(stack, **parameters).save(
            output.target, overwrite=output.overwrite
        )
    if operation.gives == "table":
        return _tabulate(operation, stack, parameters, output, further)
    format_of(output.target)
    # A stack is lazy: its work is done as it is saved.
    tracks = operation.gives == "tracks"
    with stage(0, 0.5 * tracks):
        result = operation.function(stack, **parameters)
    with stage(0.5 * tracks, 1):
        pixels = result.labels if tracks else result
        save_stack(output.target, pixels, dtype=output.dtype, overwrite=output.overwrite)
    if "table" in further:
        output.table(result.table, further["table"])
    return None


def _tabulate(
    operation: Operation,
    source: Any,
    parameters: dict[str, Any],
    output: Output,
    further: dict[str, Path],
) -> Any:
    if operation.reads == "mesh":
        table = operation.function(source.vertices, source.faces, **parameters)
        if "outlines" in further:
            values = table.select_dtypes("number").drop(columns=[*"zyx", "time"])
            columns = {name: column.to_numpy() for name, column in values.items()}
            save_mesh(
                further["outlines"],
                source.vertices,
                source.faces,
                columns,
                overwrite=output.overwrite,
            )
        return output.table(table)
    result = operation.function(source, **parameters)
    if not hasattr(result, "plot"):
        _save_points(result.points, source, output, further)
    elif "figure" in further:
        write_figure(further["figure"], result.plot(), output.overwrite)
    return output.table(result.table)


def _measure(
    labels: Stack, parameters: dict[str, Any], output: Output, further: dict[str, Path]
) -> Any:
    # These import pandas, which is slow.
    from napari_curvature.recipes.exports import save_measured
    from napari_curvature.recipes.measurement import measure

    finding = {
        name: parameters.pop(name, None) for name in ("find_cells", "diameter", "no_tracking")
    }
    if finding["find_cells"]:
        image = labels
        with stage(0, 0.6):
            labels = _find_cells(image, parameters, finding, further["labels"], output.overwrite)
        parameters["image"] = image if parameters.get("image") is None else parameters["image"]
    with stage(0.6 * bool(finding["find_cells"]), 1):
        if not further.keys() & BESIDE.keys():
            # This holds no points in memory.
            return output.table(nc.measure_curvature(labels, **parameters))
        done = measure(labels, parameters)
    if "outlines" in further:
        save_measured(further["outlines"], done.objects, done.grid, output.overwrite)
    if further.keys() & {"points", "figure"}:
        _save_points(done.points(), parameters.get("image"), output, further)
    return output.table(done.table)


def _save_points(
    points: Any, image: Stack | None, output: Output, further: dict[str, Path]
) -> None:
    if "points" in further:
        output.table(points, further["points"])
    if "figure" in further and len(points):
        nc.save_figure(further["figure"], points, image, overwrite=output.overwrite)
    elif "figure" in further:
        remark("There is nothing to draw, so no figure is saved.")


def _find_cells(
    image: Stack, parameters: dict[str, Any], finding: dict[str, Any], path: Path, overwrite: bool
) -> Stack:
    """Through the disk, so that no frame is segmented twice and the labels can be corrected."""
    options = {name: parameters[name] for name in ("stain", "per_plane") if name in parameters}
    with stage(0, 0):
        labels = nc.segment_cells(image, diameter=finding["diameter"], **options)
    planes = options.get("per_plane") and "Z" in image.axes
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".untracked-") as folder:
        if "T" in image.axes and not finding["no_tracking"] and not planes:
            with stage(0, 0.8):
                save_stack(Path(folder, "labels.zarr"), labels)
            with stage(0.8, 0.9):
                labels = nc.track_cells(read_stack(Path(folder, "labels.zarr"))).labels
        save_stack(path, labels, overwrite=overwrite)
    return read_stack(path)

"""Voxel size and frame interval, from wherever each maker of TIFF files puts them."""

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import RESUNIT, TiffFile

from napari_curvature.io.contents import Calibration
from napari_curvature.io.units import LENGTHS, convert, length_unit, positive, seconds, shown

# Up to this many dots per inch, a resolution is meant for print.
_FINEST_PRINT = 1200


def read_calibration(tiff: TiffFile, pixels: Element | None) -> tuple[Calibration, list[str]]:
    """The most trustworthy calibration, and a note if another in the file disagrees."""
    found = list(_candidates(tiff, pixels))
    interval = next((c.frame_interval for _, c in found if c.frame_interval), None)
    sized = [(name, c) for name, c in found if "X" in c.sizes]
    if not sized:
        return Calibration(frame_interval=interval), []
    sized.sort(key=lambda entry: not plausible(entry[1]))
    name, best = sized[0]
    best.frame_interval = interval
    width = f"{best.sizes['X']:.4g} {shown(best.unit)} ({name})"
    for other_name, other in sized[1:]:
        size = convert(other.sizes["X"], other.unit, best.unit)
        if other.unit and abs(size / best.sizes["X"] - 1) > 0.02:
            rival = f"{size:.4g} {shown(best.unit)} ({other_name})"
            return best, [f"It gives two pixel sizes, {width} and {rival}. The first is used."]
    return best, []


def plausible(calibration: Calibration) -> bool:
    """Whether some microscope has pixels of this size."""
    if calibration.unit not in LENGTHS or "X" not in calibration.sizes:
        return False
    return 2e-11 < convert(calibration.sizes["X"], calibration.unit, "m") < 1e-3


def _of(sizes: tuple[Any, Any, Any], unit: object, interval: float | None = None) -> Calibration:
    known = {axis: size for axis, s in zip("ZYX", sizes, strict=True) if (size := positive(s))}
    return Calibration(known, length_unit(unit), interval)


def _in_unit(calibration: Calibration, unit: str) -> Calibration:
    sizes = {axis: convert(s, calibration.unit, unit) for axis, s in calibration.sizes.items()}
    return Calibration(sizes, unit, calibration.frame_interval)


def _candidates(tiff: TiffFile, pixels: Element | None) -> Iterator[tuple[str, Calibration]]:
    if pixels is not None:
        yield "OME", _ome(pixels)
    if lsm := tiff.lsm_metadata:
        z, y, x = (lsm.get(f"VoxelSize{axis}") for axis in "ZYX")
        yield "LSM", _in_unit(_of((z, y, x), "m", positive(lsm.get("TimeIntervall"))), "um")
    if stk := tiff.stk_metadata:
        yield "MetaMorph", _metamorph(stk)
    if plane := (tiff.metaseries_metadata or {}).get("PlaneInfo"):
        y, x, unit = (plane.get(f"spatial-calibration-{key}") for key in ("y", "x", "units"))
        if plane.get("spatial-calibration-state"):
            yield "MetaMorph", _of((None, y, x), unit)
    if summary := (tiff.micromanager_metadata or {}).get("Summary"):
        size, step = summary.get("PixelSize_um"), abs(float(summary.get("z-step_um") or 0))
        interval = seconds(summary.get("Interval_ms"), "ms")
        yield "Micro-Manager", _of((step, size, size), "um", interval)
    if scan := (tiff.fei_metadata or {}).get("Scan"):
        sizes = (None, scan.get("PixelHeight"), scan.get("PixelWidth"))
        yield "FEI", _in_unit(_of(sizes, "m"), "nm")
    tags = tiff.pages[0].aspage().tags
    y, x = (b / a if a else None for a, b in (tags.valueof(code, (0, 1)) for code in (283, 282)))
    if imagej := tiff.imagej_metadata:
        yield "ImageJ", _imagej(imagej, y, x)
    unit = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "cm", RESUNIT.MILLIMETER: "mm"}
    unit[RESUNIT.MICROMETER] = "um"
    tagged = _of((None, y, x), unit.get(tags.valueof(296)))
    if plausible(tagged) and convert(tagged.sizes["X"], tagged.unit, "inch") < 1 / _FINEST_PRINT:
        yield "TIFF tags", _in_unit(tagged, "um")


def _ome(pixels: Element) -> Calibration:
    unit = length_unit(pixels.get("PhysicalSizeXUnit", "um"))
    sizes = {
        axis: convert(size, length_unit(pixels.get(f"PhysicalSize{axis}Unit", "um")), unit)
        for axis in "ZYX"
        if (size := positive(pixels.get(f"PhysicalSize{axis}")))
    }
    interval = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    times = [
        seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s")) or 0
        for plane in pixels.iterfind("{*}Plane")
        if plane.get("TheZ") == plane.get("TheC") == "0"
    ]
    return Calibration(sizes, unit, interval or _typical_step(sorted(times)))


def _metamorph(stk: dict[str, Any]) -> Calibration:
    interval = seconds(_typical_step(stk.get("TimeCreated", [])), "ms")
    if not stk.get("SpatialCalibration"):
        return Calibration(frame_interval=interval)
    unit = length_unit(stk.get("CalibrationUnits"))
    step = convert(abs(float(np.median(stk.get("ZDistance", 0)))), "um", unit)
    return _of((step, stk.get("YCalibration"), stk.get("XCalibration")), unit, interval)


def _imagej(header: dict[str, Any], y: float | None, x: float | None) -> Calibration:
    unit = length_unit(header.get("unit"))
    interval = seconds(header.get("finterval"), header.get("tunit", "s"))
    z = abs(header["spacing"]) if isinstance(header.get("spacing"), int | float) else None
    if unit is None and (y or 1) == (x or 1) == 1 and z is None:
        return Calibration(frame_interval=interval)
    calibration = _of((z, y or 1, x or 1), unit, interval)
    for axis, size in calibration.sizes.items():
        own = length_unit(header.get(f"{axis.lower()}unit"))
        calibration.sizes[axis] = convert(size, own, unit)
    return calibration


def _typical_step(times: Any) -> float | None:
    return positive(np.median(np.diff(np.asarray(times, float)))) if len(times) > 1 else None

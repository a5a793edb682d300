"""The TC denoise widget."""

from collections.abc import Callable
from typing import Any

from napari import Viewer

from napari_curvature.methods.denoise.noise import Noise, estimate_noise
from napari_curvature.plugin.source import Deferred, LayerSource
from napari_curvature.plugin.tasks import Runner
from napari_curvature.plugin.widgets import controls
from napari_curvature.plugin.widgets.image_panel import ImagePanel


class Denoise(ImagePanel):
    operation = "tc_denoise"

    def __init__(self, napari_viewer: Viewer) -> None:
        tip = "1 is the automatic choice. Less keeps more grain and detail; more smooths more."
        self.strength = controls.number("Strength", 1, 0.05, 20, 0.05, tip)
        tip = "The standard deviation of the noise, in the image's intensity units."
        self.noise = controls.number("Noise", 0, 0, 1e9, 1e-4, tip, zero_means="from the image")
        tip = "How much the frames before and after count. It helps still scenes, smears fast ones."
        self.time_coupling = controls.number("Use time (0 to 1)", 0, 0, 1, 0.1, tip)
        tip = "Treat a whole experiment alike, instead of finding each file's own noise."
        self.same_noise = controls.check("Use this noise for a whole folder", tip)
        self.penalty = controls.penalty()
        self._estimator: Runner | None = None
        advanced = [self.noise, self.time_coupling, self.penalty, self.same_noise]
        super().__init__(napari_viewer, [self.strength], advanced)

    def parameters(self, source: LayerSource) -> dict[str, Any]:
        return {
            "strength": self.strength.value,
            "noise": self.noise.value or Deferred(lambda: _noise_of(source)),
            "penalty": self.penalty.value,
            "time_coupling": self.time_coupling.value if "T" in source.calibration.axes else 0.0,
        }

    def file_operation(self) -> tuple[str, Callable[[], dict[str, Any]]]:
        operation, parameters = super().file_operation()
        own = {} if self.noise.value or self.same_noise.value else {"noise": None}
        return operation, lambda: parameters() | own

    def on_input_changed(self) -> None:
        super().on_input_changed()
        self._estimator = self._estimator or Runner(self.native)
        self._estimator.cancel()
        source = self.source
        self.time_coupling.enabled = source is not None and "T" in source.calibration.axes
        self.hint.say("" if source is None else "Measuring the noise…")
        if source is not None:
            self._estimator.start(lambda: _noise_of(source), self._show_noise, self.fail)

    def _show_noise(self, found: Noise | tuple[Noise, ...]) -> None:
        noises = found if isinstance(found, tuple) else (found,)
        traits = {
            "grows with brightness": any(
                one.growth > 0 and one.floor < 0.9 * one.sigma for one in noises
            ),
            "is shared between neighbours": any(one.correlation > 0.15 for one in noises),
            "is clipped": any((one.low, one.high) != (None, None) for one in noises),
        }
        sizes = ", ".join(f"±{one.sigma:.3g}" for one in noises[:6])
        details = " and ".join(trait for trait, present in traits.items() if present)
        self.hint.say(f"Noise found: {sizes}." + (f" It {details}." if details else ""))


def _noise_of(source: LayerSource) -> Noise | tuple[Noise, ...]:
    return source.remember("noise", lambda: estimate_noise(source.data, **source.grid))

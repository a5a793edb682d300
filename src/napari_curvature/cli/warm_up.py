"""The command that compiles everything at once."""

from collections.abc import Callable

from napari_curvature.recipes.rehearsal import rehearse


def warm_up(say: Callable[[str], None]) -> int:
    for ndim in (2, 3):
        say(f"Compiling for {ndim}D images...")
        rehearse(ndim)
    say("Done. The compiled code is cached, in NUMBA_CACHE_DIR if that is set.")
    return 0

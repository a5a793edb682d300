"""A MkDocs hook that fills the API page: the operations in their list's order, then the rest."""

import napari_curvature as nc
from napari_curvature.recipes.catalogue import OPERATIONS


def on_page_markdown(markdown, **_):
    names = dict.fromkeys(["Stack", "open_stack", "save_stack", *OPERATIONS, *nc.__all__])
    entries = "\n".join(f"::: napari_curvature.{name}" for name in names)
    return markdown.replace("<!-- every public name -->", entries)

"""The tips of lobes, blebs and corners."""

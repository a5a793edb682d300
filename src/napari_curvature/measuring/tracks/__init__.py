"""Following labelled objects through time."""

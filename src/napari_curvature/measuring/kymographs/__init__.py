"""Maps of one outline over position and time."""

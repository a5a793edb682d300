"""The objects of a mask, and the outline or surface of each."""

"""Moving an outline or surface onto the image; its scales and error bars."""

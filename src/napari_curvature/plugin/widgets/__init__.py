"""One module per widget, and the parts that they share."""

"""A measurement on screen: making it, drawing it and keeping it up to date."""

"""Pixels together with what they mean, and how public functions take and give them."""

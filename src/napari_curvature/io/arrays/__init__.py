"""Formats that hold any array, and say what it means only by custom."""

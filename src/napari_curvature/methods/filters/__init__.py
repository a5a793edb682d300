"""Learned half-window filters."""

"""Outlines and meshes as files."""

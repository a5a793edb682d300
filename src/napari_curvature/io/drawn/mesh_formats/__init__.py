"""A parser for each mesh format.

meshio refuses or misreads common files of all of these, and VTK itself takes half a gigabyte.
"""

"""Serial numba loops over plain float arrays. They know no axes, dask or files."""

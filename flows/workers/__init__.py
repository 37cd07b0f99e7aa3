"""The processes that solve, on this machine or on a Dask cluster."""

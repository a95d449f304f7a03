"""Dask clusters, local and remote."""

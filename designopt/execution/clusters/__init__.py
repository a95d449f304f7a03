"""Dask clusters as the engine uses them.

`base` runs tasks on any cluster. `local` starts workers on this machine, and `remote` connects to others.
"""

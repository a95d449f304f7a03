"""Gives Wine's clocks the coarse steps of Windows. Dask's import waits until a clock reads the same twice."""

import time

_wall, _monotonic = time.time, time.monotonic
time.time = lambda: round(_wall(), 3)
time.monotonic = lambda: round(_monotonic(), 3)

"""The conditions under which models are fitted and asked."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


class Modelling:
    """Model work is silent, and on one thread: small matrices are faster so, and round alike everywhere."""

    def __init__(self) -> None:
        import scipy.linalg  # noqa: F401  (the controller knows only the libraries loaded so far)
        from threadpoolctl import ThreadpoolController

        self._threads = ThreadpoolController()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with (
            self._threads.limit(limits=1),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            yield

"""The interface of a surrogate model, which the bundled models and plug-ins implement."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from designopt.common.arrays import Floats


class Model(ABC):
    """A regression of one output. A stage's `model_options` are the arguments of the constructor.

    An instance is fitted again and again as data comes in, so it may keep what it learnt.
    It must survive `copy.deepcopy`.

    Example:
        >>> class Nearest(Model):
        ...     def fit(self, x, y, rng):
        ...         self.x, self.y = x, y
        ...
        ...     def predict(self, x):
        ...         gaps = np.linalg.norm(x[:, None] - self.x, axis=2)
        ...         return self.y[gaps.argmin(axis=1)], gaps.min(axis=1)
        >>> model = Nearest()
        >>> model.fit(np.array([[0.0], [1.0]]), np.array([-1.0, 1.0]), np.random.default_rng(1))
        >>> model.mean(np.array([[0.9]])).tolist()
        [1.0]
    """

    #: Whether the mean has slopes, which lets SLSQP find its constrained optimum precisely.
    is_smooth: ClassVar[bool] = False

    @abstractmethod
    def fit(self, x: Floats, y: Floats, rng: np.random.Generator) -> None:
        """Learn from two or more rows of features in [0, 1]. `y` has mean 0 and deviation 1."""

    @abstractmethod
    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation for each row."""

    def mean(self, x: Floats) -> Floats:
        """The mean alone. Override this if it is quicker."""
        return self.predict(x)[0]

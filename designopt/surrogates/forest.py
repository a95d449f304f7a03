"""A forest of extremely randomized trees, for outputs that jump."""

from typing import Any

import numpy as np

from designopt.common.arrays import Floats
from designopt.surrogates.sklearn_adapter import Regressor


class Forest(Regressor):
    """The options are those of scikit-learn's ExtraTreesRegressor."""

    def __init__(self, **options: Any) -> None:
        from sklearn.ensemble import ExtraTreesRegressor

        super().__init__(ExtraTreesRegressor(**{"n_estimators": 24} | options))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        if not hasattr(self.estimator, "estimators_"):  # too few designs for these options
            return super().predict(x)
        rows = np.ascontiguousarray(x, np.float32)
        votes = np.array([tree.predict(rows, check_input=False) for tree in self.estimator.estimators_])
        # Beyond the data all trees agree, however little they know.
        return votes.mean(axis=0), np.hypot(votes.std(axis=0), 0.5 * self.remoteness(x))

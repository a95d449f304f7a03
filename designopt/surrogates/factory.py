"""Makes a surrogate model from a stage's `model` and `model_options`, and refuses one that does not work."""

import inspect
import pkgutil
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from designopt.common import registry
from designopt.errors import InputError, describe, located, require_known
from designopt.surrogates.base import Model
from designopt.surrogates.sklearn_adapter import ENOUGH, Regressor


def make_model(name: str, options: Mapping[str, Any]) -> Model:
    """An unfitted model, from a registered name or an import path."""
    with located("model"):
        kind = _model_class(name)
    arguments = inspect.signature(kind).parameters
    if all(argument.kind is not argument.VAR_KEYWORD for argument in arguments.values()):
        with located("model_options"):
            for key in options:
                require_known(key, arguments, "option")
    try:
        made = kind(**options)
    except Exception as error:
        raise _bad_options(name, error) from error
    return made if isinstance(made, Model) else Regressor(made)


def check_model(name: str, options: Mapping[str, Any]) -> None:
    """Refuse a model that does not work. scikit-learn checks options only on fitting, so this fits."""
    model, rng = make_model(name, options), np.random.default_rng(0)
    if name == "gp":  # it has no options, and plans that merely mention it should not wait for imports
        return
    x = rng.random((ENOUGH, 3))
    y = x.sum(axis=1)
    try:
        with warnings.catch_warnings(action="ignore"):
            model.fit(x, (y - y.mean()) / y.std(), rng)
            mean, deviation = model.predict(x)
        if not np.shape(mean) == np.shape(deviation) == y.shape:
            raise ValueError("predict must give a mean and a deviation for each row")
    except Exception as error:
        raise _bad_options(name, error.__cause__ or error) from error


def _bad_options(name: str, error: BaseException) -> InputError:
    return InputError(
        f"model: {name} does not work with these model_options: {describe(error).rstrip('.')}. "
        "Change them, or use another model."
    )


def _model_class(name: str) -> type:
    fix = 'Use "gp", "forest", or the import path of a regressor, such as "sklearn.svm:SVR".'
    if name in registry.names("surrogate") or not {".", ":"} & set(name):
        kind = registry.load("surrogate", name)
    else:
        try:
            kind = pkgutil.resolve_name(name)
        except Exception as error:
            raise InputError(f"{name!r} does not import: {describe(error)}. {fix}") from error
    if isinstance(kind, type) and issubclass(kind, Model):
        return kind
    from sklearn.base import RegressorMixin

    if isinstance(kind, type) and issubclass(kind, RegressorMixin):
        return kind
    raise InputError(f"{name!r} is not a scikit-learn regressor or a designopt.surrogates.Model. {fix}")

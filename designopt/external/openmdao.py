"""An OpenMDAO model as a problem."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from unittest.mock import patch

import numpy as np

from designopt.common.extras import import_extra
from designopt.errors import InputError, call_hook
from designopt.problem.base import Problem
from designopt.problem.goals import Between, Maximize, Minimize, Objective
from designopt.problem.variables import Real

# OpenMDAO's number for a side without a bound.
_OPEN = 1e29
# OpenMDAO's names for units that we spell otherwise, or would find ambiguous.
_SPELLINGS = {"NM": "nmi", "ton": "short_ton", "galUS": "US_liquid_gallon", "galUK": "imperial_gallon"}


class OpenMDAOProblem(Problem):
    """Takes its variables, goals, units and derivatives from the model that `build` returns.

    A name loses its groups if it is still unique, so "wing.mass" becomes "mass"; otherwise "wing_mass".
    Values are unscaled, and an objective with a negative scaler is maximized. Every design begins from the
    same first guess, and one on which a solver does not converge fails. This needs the extra `openmdao`.

    Example:
        >>> import designopt
        >>> class Bowl(OpenMDAOProblem):
        ...     def build(self):
        ...         import openmdao.api as om
        ...
        ...         problem = om.Problem()
        ...         problem.model.add_subsystem("bowl", om.ExecComp("f = (x - 3)**2 + 1"), promotes=["*"])
        ...         problem.model.add_design_var("x", lower=0, upper=10)
        ...         problem.model.add_objective("f")
        ...         return problem
        >>> round(designopt.run(Bowl, track=False).best.design["x"], 3)
        3.0
    """

    def build(self) -> Any:
        """The `openmdao.api.Problem`, which may use the problem's parameters.

        It need not be set up. If it is, the values that you gave it with `set_val` hold.
        """
        raise NotImplementedError("define build(self), and return an openmdao.api.Problem from it")

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "_model"}  # each process builds its own

    @cached_property
    def _model(self) -> "_Model":
        api = import_extra("openmdao.api", "openmdao")
        with patch.dict(os.environ, OPENMDAO_REPORTS="0"):  # they would go into a folder for each process
            built = call_hook(self, "build", passes=InputError)
        if not isinstance(built, api.Problem):
            raise InputError(f"build() returned {built!r:.60}. Return an openmdao.api.Problem.")
        return _Model(built)

    @property
    def variables(self) -> dict[str, Real]:
        model, found = self._model, {}
        for name, meta in model.variables.items():
            low, high = model.side(meta, "lower"), model.side(meta, "upper")
            if low is None or high is None:
                raise InputError(f"{name} lacks a bound. Give add_design_var a lower and an upper one.")
            found[name] = Real(low, high, model.unit(meta), size=meta["size"] if meta["size"] > 1 else None)
        return found

    @property
    def objectives(self) -> dict[str, Objective]:
        return {
            name: (Maximize if np.any(np.less(meta["total_scaler"] or 1, 0)) else Minimize)(
                self._model.unit(meta)
            )
            for name, meta in self._model.responses.items()
            if meta["type"] == "obj"
        }

    @property
    def constraints(self) -> dict[str, Between]:
        model, found = self._model, {}
        for name, meta in model.responses.items():
            if meta["type"] == "con":
                sides = ("lower", "upper") if meta["equals"] is None else ("equals", "equals")
                low, high = (model.side(meta, x) for x in sides)
                # OpenMDAO's drivers hold the scaled value to their tolerance, and a limit of zero has no
                # other size.
                scale = 1 / np.abs(1.0 if meta["total_scaler"] is None else meta["total_scaler"]).max()
                is_zero = any(x is not None and not np.all(x) for x in (low, high))
                found[name] = Between(low, high, model.unit(meta), float(scale) if is_zero else None)
        return found

    def evaluate(self, design: Mapping[str, Any]) -> dict[str, Any]:
        return self._model.run(design)

    def evaluate_gradients(self, design: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        model = self._model
        totals = model.problem.compute_totals(return_format="dict", driver_scaling=False)
        return {
            output: {name: totals[model.keys[output]][model.keys[name]] for name in model.variables}
            for output in model.responses
        }


class _Model:
    """A model that is set up, with what it declares under our names."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        if not (problem._metadata and problem._metadata["setup_status"]):
            problem.setup()  # a second time, it would forget what `set_val` has set
        problem.set_solver_print(-1)
        problem.final_setup()
        for system in problem.model.system_iter(include_self=True, recurse=True):
            if (solver := system.nonlinear_solver) and "err_on_non_converge" in solver.options:
                solver.options["err_on_non_converge"] = True
        # By their promoted names, under which `compute_totals` gives the derivatives.
        variables, responses = problem.model.get_design_vars(), problem.model.get_responses(use_prom_ivc=True)
        short = Counter(key.rpartition(".")[2] for key in {*variables, *responses})

        def own(key: str) -> str:
            return last if short[last := key.rpartition(".")[2]] == 1 else key.replace(".", "_")

        self.keys = {own(key): key for key in (*variables, *responses)}
        self.variables, self.responses = (
            {own(key): x for key, x in table.items()} for table in (variables, responses)
        )
        self._units = {
            name: x["units"]
            for name, x in problem.model.get_io_metadata("output", ["units"], return_rel_names=False).items()
        }
        self._state = problem.model.get_nonlinear_vectors()[1]
        self._first_guess = self._state.asarray(copy=True)

    def unit(self, meta: Mapping[str, Any]) -> str:
        unit = str(meta["units"] or self._units.get(meta["source"]) or "")
        return "" if unit == "unitless" else re.sub(r"[A-Za-z]+", lambda x: _SPELLINGS.get(x[0], x[0]), unit)

    def side(self, meta: Mapping[str, Any], which: str) -> Any:
        """A bound or limit as a number or a list, or None if that side is open."""
        values = np.atleast_1d(np.inf if meta[which] is None else meta[which]).astype(float).ravel()
        if (np.abs(values) >= _OPEN).all():
            return None
        return float(values[0]) if (values == values[0]).all() else values.tolist()

    def run(self, design: Mapping[str, Any]) -> dict[str, Any]:
        # A solver that began at the last design's state would make results depend on their order.
        self._state.set_val(self._first_guess)
        for name, meta in self.variables.items():
            whole = np.array(self.problem.get_val(meta["source"], units=meta["units"]))
            whole.flat[_places(meta)] = design[name]
            self.problem.set_val(meta["source"], whole, units=meta["units"])
        self.problem.run_model()
        found = {
            name: self.problem.get_val(x["source"], units=x["units"]).flat[_places(x)]
            for name, x in self.responses.items()
        }
        return {name: x if x.size > 1 else x.item() for name, x in found.items()}


def _places(meta: Mapping[str, Any]) -> Any:
    return slice(None) if meta["indices"] is None else meta["indices"].shaped_array(flat=True)

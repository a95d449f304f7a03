"""Makes sure before a search that the problem's rules work, and that some design passes them."""

import logging
from collections.abc import Mapping

import numpy as np

from designopt.errors import InputError, InvalidDesign, describe, located, user_traceback
from designopt.problem.rules import check_rules
from designopt.study.resolved import ResolvedProblem

log = logging.getLogger("designopt")


def require_passable(resolved: ResolvedProblem) -> None:
    if (rules := resolved.rules) is None:
        return
    criteria = resolved.robustness.nominal if resolved.robustness else resolved.criteria
    failures: list[Exception] = []
    with located("problem"), np.errstate(all="ignore"):
        for design in resolved.space.designs(rules.examples):
            try:
                check_rules(resolved.problem, criteria, design)
            except Exception as error:
                failures.append(error)
                continue
            if not isinstance(resolved.problem.evaluate_rules(design), Mapping):
                log.warning("evaluate_rules is not used, since it returns no dictionary of outputs.")
            return
        if isinstance(error_met := failures[0], InvalidDesign):
            raise InputError(
                f"no design within the bounds was found that passes the rules. The nearest cannot exist: "
                f"{error_met}. Ease that rule, or widen the bounds."
            )
        raise InputError(
            f"evaluate_rules fails: {describe(error_met)}. Mend it.\n\n{user_traceback(error_met)}".rstrip()
        )

"""Sellar's two coupled disciplines, as OpenMDAO ships them. Run: designopt run sellar.py:Sellar"""

import openmdao.api as om
from openmdao.test_suite.components.sellar_feature import SellarMDA

from designopt.external import OpenMDAOProblem


class Sellar(OpenMDAOProblem):
    """The published optimum is 3.18339."""

    def build(self) -> om.Problem:
        model = SellarMDA()
        model.add_design_var("x", lower=0, upper=10)
        model.add_design_var("z", lower=0, upper=10)
        model.add_objective("obj")
        model.add_constraint("con1", upper=0)
        model.add_constraint("con2", upper=0)
        model.approx_totals()  # these disciplines declare no derivatives
        return om.Problem(model)

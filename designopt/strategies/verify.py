"""The stage that the plan adds if the last stage has other parameters than the study.

It evaluates that stage's best designs again under the study's own parameters, so that there is a result.
As the first stage, it evaluates the study's `start`.
"""

from designopt.strategies.base import StageContext, Strategy


class Verify(Strategy):
    """Evaluate the kept designs, and nothing else."""

    handles_discrete = handles_fronts = True

    def run(self, stage: StageContext) -> None:
        stage.evaluate(stage.starts)

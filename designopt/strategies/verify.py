"""The stage that the engine adds after a last stage on a cheaper model."""

from designopt.strategies.base import StageContext, Strategy


class Verify(Strategy):
    """Evaluate the kept designs, and nothing else."""

    handles_discrete = handles_fronts = True

    def run(self, stage: StageContext) -> None:
        stage.evaluate(stage.starts)

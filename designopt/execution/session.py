"""Opens and closes all that evaluating into a folder needs, for runs and analyses alike."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from designopt.execution.dispatcher import Dispatcher, Report
from designopt.execution.evaluators.nominal import Evaluator
from designopt.execution.executor import Executor
from designopt.execution.placement import PlacementPolicy
from designopt.execution.pool import Pool
from designopt.external.command import working_in
from designopt.storage.folder import RunFolder
from designopt.storage.journal import Journal
from designopt.study.plan import Plan


@dataclass(frozen=True)
class Session:
    """The open journal and the workers of one attempt at a run or an analysis."""

    plan: Plan
    folder: Path
    pool: Pool
    policy: PlacementPolicy
    journal: Journal

    @contextmanager
    def stage(
        self, index: int, evaluator: Evaluator, seconds: float | None, arrived: Report
    ) -> Iterator[Dispatcher]:
        """A dispatcher for one stage. The stage's sandboxes end with the block."""
        self.pool.open(self.folder)
        with closing(Executor(self.pool, self.policy, evaluator, self.plan)) as executor:
            yield Dispatcher(executor, self.journal, index, seconds, arrived)


@contextmanager
def open_session(
    plan: Plan, folder: RunFolder, pool: Pool, dimension: int, after_crash: bool = False
) -> Iterator[Session]:
    """Evaluate points with `dimension` columns into a folder's journal. The pool closes with the block."""
    import scipy.optimize  # noqa: F401  (now, so that its BLAS is limited too and no search pays for it)

    journal = Journal(folder.journal_file, dimension, writable=True)
    # One BLAS thread, as on a worker, so that a sum comes out the same wherever it is taken.
    with closing(journal), closing(pool), working_in(folder.path), threadpool_limits(1):
        yield Session(plan, folder.path, pool, PlacementPolicy(pool, after_crash), journal)

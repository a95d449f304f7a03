"""Finds the surrogate that a user means by a run, or by a study with `known` results."""

from functools import partial

from designopt.errors import InputError, located
from designopt.execution.recheck import recheck_best
from designopt.storage.earlier_results import read_known
from designopt.storage.folder import RunFolder
from designopt.storage.known_run import changed_parameter
from designopt.storage.lookup import Source, load_study, run_folder_of
from designopt.storage.run_surrogate import run_predictor
from designopt.study.known import true_results
from designopt.study.resolved import ResolvedProblem, resolve_problem
from designopt.study.schema import Study
from designopt.surrogates.gaussian_process import GaussianProcess
from designopt.surrogates.predictor import Predictor


def predictor_of(source: Source) -> tuple[Predictor, dict[str, str]]:
    """The surrogate, and the units of its variables and outputs. A run's own code is not needed."""
    if folder := run_folder_of(source):
        with located(folder):
            return run_predictor(run := RunFolder.open(folder)), run.manifest.units
    study = load_study(source, None)
    with located(study.file):
        resolved = resolve_problem(study, needs_model=False)
    return study_predictor(study, resolved, source), resolved.units


def study_predictor(study: Study, resolved: ResolvedProblem, source: Source) -> Predictor:
    """The surrogate of a run's results or, if the source is a study, of its known ones."""
    if folder := run_folder_of(source):
        return _of_a_run(RunFolder.open(folder), resolved)
    if not study.known:
        raise InputError(
            "there are no results to learn from. Name a run folder, or a study that lists some under known."
        )
    known = read_known(study, resolved, partial(recheck_best, resolved)).known
    block = true_results(known, resolved.space.dimension)
    if not len(block) and (reasons := [x.about.differs for x in known if x.about.differs]):
        raise InputError(f"the results are not those of this model, since {reasons[0]}. Undo that change.")
    return Predictor(GaussianProcess, resolved.space, resolved.criteria, block)


def _of_a_run(run: RunFolder, resolved: ResolvedProblem) -> Predictor:
    """An analysis may change the run's limits, but not what its results depend on."""
    with located(run.path):
        if reason := changed_parameter(run, resolved.problem):
            raise InputError(
                f"the surrogate does not hold, since {reason}. Undo that, or leave out --surrogate."
            )
        if run.space.axes != resolved.space.axes:
            raise InputError(
                "the surrogate knows only the run's own variables. Undo that change, or leave out "
                "--surrogate."
            )
        return run_predictor(run)

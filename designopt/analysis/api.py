"""The analyses as functions.

`source` is a run (its folder or Result), whose best design is meant, or a study together with a `design`.
`outputs` names those to report. With `surrogate`, a surrogate of the run's results stands in for the model.
 `out`, `workers`, `scheduler`, `client`, `seed`, `set`, `progress` and
`track` are as for `designopt.run`.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypedDict, Unpack

from designopt.analysis import calibration
from designopt.analysis import sensitivity as dependence
from designopt.analysis import tolerance as scatter
from designopt.analysis.baseline import Baseline
from designopt.analysis.case_runner import RunOptions
from designopt.analysis.findings import Calibration, Scatter, Sensitivity
from designopt.analysis.ranges import RangeSpec
from designopt.analysis.surrogate_source import study_predictor
from designopt.errors import located, require_known
from designopt.execution.progress import Progress
from designopt.result import Result
from designopt.storage.folder import RunFolder
from designopt.storage.lookup import Source, load_study, run_folder_of
from designopt.study.design_file import DesignLike, pin_design
from designopt.study.resolved import for_acceptance, resolve_problem
from designopt.study.uncertainty.tolerances import Tolerances


class Options(TypedDict, total=False):
    """The keyword arguments that all analyses take."""

    out: str | Path | None
    workers: int | None
    scheduler: Any
    client: Any
    seed: int | None
    set: Mapping[str, Any] | None
    progress: Callable[[Progress], None] | None
    track: bool


def sensitivity(
    source: Source,
    vary: RangeSpec | None = None,
    *,
    design: DesignLike | Result | None = None,
    across_bounds: bool = False,
    span: float = 0.1,
    samples: int | None = None,
    points: int | None = None,
    outputs: list[str] | None = None,
    surrogate: bool = False,
    **options: Unpack[Options],
) -> Sensitivity:
    """Curves of one factor at a time, and Sobol indices.

    `vary` lists names, "variables" (the default) or "parameters", or ranges such as "load = 1 .. 2 kN".
    Without a range, a parameter moves by ± `span` of its value, and a variable by ± `span` of its
    bounds; with no design, or `across_bounds`, over all of them. `samples=0` leaves out the indices.
    """
    baseline, setup = _prepare(source, design, options, surrogate)
    return dependence.analyse(baseline, setup, vary, across_bounds, span, samples, points, outputs)


def tolerance(
    source: Source,
    tolerances: Tolerances | None = None,
    *,
    design: DesignLike | Result | None = None,
    samples: int | None = None,
    outputs: list[str] | None = None,
    adjust: RangeSpec | None = None,
    surrogate: bool = False,
    **options: Unpack[Options],
) -> Scatter:
    """Estimate how many manufactured parts would meet every limit.

    Args:
        tolerances: As on a drawing, such as ["height ± 0.1 mm", "load ± 10 %"]. Default: the study's.
        samples: The number of parts.
        adjust: Inputs that are tuned on each part before it is judged, such as ["shim = 0 .. 2 mm"].

    Returns:
        The share that passes (`yield_`), each output's spread, and the travel of the `adjustments`. The
        limits are the study's constraints, as its [acceptance] table changes them.

    Example:
        >>> import designopt
        >>> _ = designopt.new("beam")
        >>> best = designopt.run("beam.toml", track=False)
        >>> 0.4 < designopt.tolerance(best, ["height ± 0.1 mm"], samples=500, track=False).yield_ < 0.6
        True
    """
    baseline, setup = _prepare(source, design, options, surrogate, judges_parts=True)
    return scatter.analyse(baseline, setup, tolerances, samples, outputs, adjust)


def calibrate(
    source: Source,
    measurements: str | Path,
    fit: RangeSpec | None = None,
    *,
    design: DesignLike | Result | None = None,
    outputs: list[str] | None = None,
    **options: Unpack[Options],
) -> Calibration:
    """Fit the parameters named to a CSV file of measurements. With none named, only compare."""
    baseline, setup = _prepare(source, design, options)
    return calibration.analyse(baseline, setup, Path(measurements).expanduser(), fit, outputs)


def _prepare(
    source: Source,
    design: DesignLike | Result | None,
    options: Options,
    surrogate: bool = False,
    judges_parts: bool = False,
) -> tuple[Baseline, RunOptions]:
    rest: dict[str, Any] = dict(options)
    for name in rest:
        require_known(name, Options.__annotations__, "argument")
    changes, seed = rest.pop("set", None) or {}, rest.pop("seed", None)
    study = load_study(source, {**changes, **({} if seed is None else {"seed": seed})})
    nominal = study.model_copy(update={"tolerances": {}})
    if judges_parts:
        # A limit that is set for this very analysis goes before the study's.
        is_set = {key.split(".")[1].lower() for key in changes if key.lower().startswith("constraints.")}
        nominal = for_acceptance(
            nominal, {k: x for k, x in study.acceptance.items() if k.lower() not in is_set}
        )
    with located(study.file):
        resolved = resolve_problem(nominal, needs_model=not surrogate)
    design = run_folder_of(source) if design is None else design
    if design is None:
        space = None if resolved.space.dimension else resolved.space
    else:
        space = pin_design(design.folder if isinstance(design, Result) else design, resolved.space)
    run = run_folder_of(design)
    run_id = RunFolder(run).read_state().mlflow_run_id if run else None
    predictor = study_predictor(nominal, resolved, source) if surrogate else None
    return Baseline(study, resolved, space, run_id, predictor), RunOptions(**rest)

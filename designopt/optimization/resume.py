"""Prepares a stopped run to go on.

It rebuilds the plan from the run folder, makes sure that the study and the problem are still the same, and
applies a larger budget. The engine then runs that plan as it would a new one.
"""

import logging
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from designopt.common import registry
from designopt.common.files import digest
from designopt.common.textfiles import read_mapping
from designopt.errors import DesignoptError, InputError, located
from designopt.execution.evaluators.robust import evaluator_for
from designopt.problem.base import Problem
from designopt.problem.evaluations import to_jsonable
from designopt.storage.folder import RunFolder
from designopt.storage.manifest import INPUTS, stage_manifest, versions
from designopt.storage.records import Manifest, RunState
from designopt.strategies.stage import Budget
from designopt.strategies.verify import Verify
from designopt.study.plan import Plan, PlannedStage, make_plan
from designopt.study.resolved import resolve_problem, with_overrides
from designopt.study.schema import Study
from designopt.study.user_files import find_user_files

log = logging.getLogger("designopt")

# These say how much to search and where, not what.
_ADJUSTABLE = ("budget", "timeout", "cluster")
_SPOT_CHECK_SECONDS = 5.0
_START_ANEW = "Undo that, or start a new run"


def reopen(
    folder: RunFolder, changes: Mapping[str, Any], problem: Problem | type[Problem] | None, from_copies: bool
) -> Plan:
    manifest, state = folder.manifest, folder.read_state()
    with located(folder.path):
        for key in changes:
            if key.partition(".")[0].lower() not in _ADJUSTABLE:
                raise InputError(
                    f"{key} cannot change in a run that has begun, only {', '.join(_ADJUSTABLE)}."
                )
        adjusted = manifest.adjusted | _edits(folder, from_copies)
        root = _root_of_inputs(folder, state.written, from_copies)
        content = _with_root(manifest.study_as_run, root) | {"budget": manifest.budgets[-1]} | adjusted
        study = Study(**content | ({"problem": problem} if problem else {})).with_changes(changes)
        study = study.importing_from(None if manifest.inputs.code is None else root / manifest.inputs.code)
        plan = _restored_plan(study, manifest, root)
        _require_same_problem(plan, folder)
        budget = _raised_budget(plan, state)
        if budget and _needs_another_round(plan, state):
            plan = _with_another_round(plan, state, budget)
        elif budget:
            plan = replace(plan, budgets=[*plan.budgets[:-1], budget])
            if len(state.stages) == len(plan.stages):
                state.stages[-1].ended = None
    if changed := [name for name, x in versions().items() if manifest.versions.get(name, x) != x]:
        log.warning("The version of %s has changed, so the search may take another path.", ", ".join(changed))
    manifest.adjusted = {key: x for key, x in study.content().items() if key in ("timeout", "cluster")}
    manifest.stages += [stage_manifest(planned, plan) for planned in plan.stages[len(manifest.stages) :]]
    manifest.budgets, manifest.choices = plan.budgets, manifest.choices + plan.choices
    folder.write_manifest(manifest)
    folder.write_state(state)
    return plan


def _restored_plan(study: Study, manifest: Manifest, root: Path) -> Plan:
    """The plan of a run that has begun, from its stored stages, so that `auto` does not choose again."""
    resolved, stages = resolve_problem(study), []
    for stage in manifest.stages:
        kind = Verify if stage.strategy == "verify" else registry.load("strategy", stage.strategy)
        strategy = kind(**{name: _with_root(stage.options.get(name), root) for name in stage.given})
        own = with_overrides(resolved, study, _with_root(stage.parameters, root))
        overrides = {name: getattr(own.problem, name) for name in stage.parameters}
        stages.append(
            PlannedStage(
                stage.name, stage.strategy, strategy, stage.keep, stage.budget, own, overrides, stage.round
            )
        )
    inputs = find_user_files(planned.resolved.problem for planned in stages)
    return Plan(study.name or resolved.name, study, resolved, stages, [], manifest.budgets, inputs)


def _edits(folder: RunFolder, from_copies: bool) -> dict[str, Any]:
    """What was changed in the study's file or its copy, where that is allowed."""
    manifest = folder.manifest
    files = {folder.study_file: manifest.study_as_run}
    if manifest.study_file and not from_copies and Path(manifest.study_file).is_file():
        files[Path(manifest.study_file)] = manifest.study_as_written or {}
    edits = {}
    for file, before in files.items():
        with located(file):
            now = to_jsonable(read_mapping(file))
        for key in sorted({*before, *now}):
            if before.get(key) == now.get(key):
                continue
            if key.lower() not in _ADJUSTABLE:
                way_out = "" if file == folder.study_file else ", or go on as it was with --from-copies"
                raise InputError(f"the study has changed: {key} in {file}. {_START_ANEW}{way_out}.")
            if key in now:
                edits[key.lower()] = before[key] = now[key]  # an edit counts once
    return edits


def _root_of_inputs(folder: RunFolder, written: list[str], from_copies: bool) -> Path:
    """Where the problem's files are: in their own place if they still are there, else in the run folder."""
    inputs, digests = folder.manifest.inputs, folder.manifest.digests
    original = inputs.root
    for root in [folder.inputs] if from_copies else [folder.inputs, original]:
        for name, expected in digests.items():
            file = root / name
            if name not in (*written, inputs.script) and file.is_file() and digest(file) != expected:
                way_out = "" if root == folder.inputs else ", or go on as it was with --from-copies"
                raise InputError(f"the problem has changed: {file} is not as it was. {_START_ANEW}{way_out}.")
    is_there = not from_copies and all((original / name).is_file() for name in digests)
    return original if is_there else folder.inputs


def _with_root(content: Any, root: Path) -> Any:
    """Stored settings, with the names of copied files pointing below `root`."""
    if isinstance(content, dict):
        return {key: _with_root(value, root) for key, value in content.items()}
    if isinstance(content, list):
        return [_with_root(value, root) for value in content]
    is_file = isinstance(content, str) and content.startswith(f"{INPUTS}/")
    return f"{root}/{content.removeprefix(f'{INPUTS}/')}" if is_file else content


def _require_same_problem(plan: Plan, folder: RunFolder) -> None:
    """A problem from a package or a notebook is known only by what it declares and computes."""
    resolved, manifest = plan.resolved, folder.manifest
    values = {k: x for k, x in resolved.problem.parameter_values().items() if not isinstance(x, Path)}
    now = {"variables": resolved.space.to_dict(), **resolved.criteria.to_dict(), "parameters": values}
    before = to_jsonable({"variables": manifest.variables.to_dict(), **manifest.criteria.to_dict()})
    before["parameters"] = {name: manifest.parameters.get(name, to_jsonable(x)) for name, x in values.items()}
    for part, content in to_jsonable(now).items():
        if list(content.items()) != list(before[part].items()):
            raise InputError(f"the problem has changed: its {part} differ. {_START_ANEW}.")
    if plan.inputs.code is None or plan.inputs.script:
        _spot_check(plan, folder)


def _spot_check(plan: Plan, folder: RunFolder) -> None:
    """Evaluate the last design that succeeded again, if that is quick."""
    with folder.read_journal() as journal:
        jobs = [(stage, job) for stage in range(len(plan.stages)) for job in journal.jobs(stage)]
        for stage, job in reversed(jobs):
            block = journal.read(stage, job)
            if rows := [row for row in range(len(block)) if row not in block.failures]:
                break
        else:
            return
    stored = block.take(rows[-1:])
    if stored.seconds > _SPOT_CHECK_SECONDS:
        return
    resolved = plan.stages[stage].resolved
    try:
        # A copy, since preparing may leave a problem unfit to be sent to workers.
        again = evaluator_for(replace(resolved, problem=copy(resolved.problem))).prepared()(
            stored.positions, stored.points
        )
    except DesignoptError:  # it may run on the workers only
        return
    for name in [] if again.failures else resolved.criteria.required:
        before, now = stored.outputs(0)[name], again.outputs(0)[name]
        if not np.allclose(now, before, rtol=1e-7, atol=0 if name in resolved.criteria.objectives else 1e-9):
            raise InputError(
                f"the problem has changed: a design whose {name} was {before} now has {now}. {_START_ANEW}."
            )


def _raised_budget(plan: Plan, state: RunState) -> Budget | None:
    """The new total, if the study now asks for more than the run had."""
    old, asked = plan.budgets[-1], plan.study.budget
    new = Budget(evaluations=asked.evaluations or old.evaluations, time=asked.time or old.time)
    for name, used in _spent(state).items() if new != old else ():
        least = getattr(old, name) or used
        if getattr(new, name) is not None and getattr(new, name) < least:
            raise InputError(f"budget.{name}: it is the total of the whole run. Give at least {least:.10g}.")
    return None if new == old else new


def _needs_another_round(plan: Plan, state: RunState) -> bool:
    """A lone stage can go on. Several cannot, since the later ones have built on the earlier as they were."""
    is_over = len(state.stages) == len(plan.stages) and bool(state.stages[-1].ended)
    last_round = [planned.budget for planned in plan.stages if planned.round == plan.stages[-1].round]
    return is_over and last_round != [Budget()]


def _with_another_round(plan: Plan, state: RunState, budget: Budget) -> Plan:
    """The plan with all its stages once more, for what is left of the budget."""
    left = {
        name: getattr(budget, name) - used for name, used in _spent(state).items() if getattr(budget, name)
    }
    if min(left.values()) <= 0:
        return plan
    more = make_plan(plan.study.with_changes({"budget": left}))
    stages = [replace(planned, round=len(plan.budgets)) for planned in more.stages]
    return replace(plan, stages=plan.stages + stages, budgets=[*plan.budgets, budget], choices=more.choices)


def _spent(state: RunState) -> dict[str, float]:
    stages = state.stages
    return {"evaluations": sum(x.evaluations for x in stages), "time": sum(x.seconds for x in stages)}

"""The plan with which a stopped run goes on, once it is certain that it is still the same run."""

import logging
from collections.abc import Mapping
from contextlib import closing
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from designopt.common.files import digest
from designopt.common.textfiles import read_mapping
from designopt.errors import DesignoptError, InputError, located
from designopt.execution.evaluators.robust import evaluator_for
from designopt.problem.base import Problem
from designopt.problem.evaluations import to_jsonable
from designopt.storage.folder import RunFolder
from designopt.storage.journal import Journal
from designopt.storage.manifest import INPUTS, schedule_of, versions
from designopt.strategies.stage import Budget
from designopt.study.plan import Plan, make_plan, restore_plan
from designopt.study.schema import Study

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
        adjusted = dict(manifest.get("adjusted", {})) | _edits(folder, from_copies)
        root = _root_of_inputs(folder, state.get("written", []), from_copies)
        content = _with_root(manifest["study_as_run"], root) | {"budget": manifest["budgets"][-1]} | adjusted
        study = Study(**content | ({"problem": problem} if problem else {})).with_changes(changes)
        code = manifest["inputs"]["code"]
        study = study.importing_from(None if code is None else root / code)
        stages = [_with_root(stage, root) for stage in manifest["stages"]]
        plan = restore_plan(study, stages, [Budget(**budget) for budget in manifest["budgets"]])
        _require_same_problem(plan, folder)
        plan = _extended(plan, state)
    if changed := [name for name, x in versions().items() if manifest["versions"].get(name, x) != x]:
        log.warning("The version of %s has changed, so the search may take another path.", ", ".join(changed))
    adjusted = {key: study.content()[key] for key in ("timeout", "cluster") if key in study.content()}
    schedule = schedule_of(plan)
    schedule["stages"][: len(stages)] = manifest["stages"]
    folder.update_manifest(
        schedule | {"adjusted": to_jsonable(adjusted), "choices": manifest["choices"] + plan.choices}
    )
    folder.write_state(state)
    return plan


def _edits(folder: RunFolder, from_copies: bool) -> dict[str, Any]:
    """What was changed in the study's file or its copy, where that is allowed."""
    manifest = folder.manifest
    files = {folder.study_file: manifest["study_as_run"]}
    if manifest["study_file"] and not from_copies and Path(manifest["study_file"]).is_file():
        files[Path(manifest["study_file"])] = manifest["study_as_written"]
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
    inputs, digests = folder.manifest["inputs"], folder.manifest["digests"]
    original = Path(inputs["root"])
    for root in [folder.inputs] if from_copies else [folder.inputs, original]:
        for name, expected in digests.items():
            file = root / name
            if name not in (*written, inputs["script"]) and file.is_file() and digest(file) != expected:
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
    before = {"variables": manifest["variables"], **manifest["criteria"]}
    before["parameters"] = {
        name: manifest["parameters"].get(name, to_jsonable(x)) for name, x in values.items()
    }
    for part, content in to_jsonable(now).items():
        if list(content.items()) != list(before[part].items()):
            raise InputError(f"the problem has changed: its {part} differ. {_START_ANEW}.")
    if plan.inputs.code is None or plan.inputs.script:
        _spot_check(plan, folder)


def _spot_check(plan: Plan, folder: RunFolder) -> None:
    """Evaluate the last design that succeeded again, if that is quick."""
    with closing(Journal(folder.journal_file, folder.space.dimension, writable=False)) as journal:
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
        # A copy, since preparing may leave a problem unable to travel.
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


def _extended(plan: Plan, state: dict[str, Any]) -> Plan:
    """The plan under the study's present budget. `state` is changed if a stage is to go on."""
    old, new, records = plan.budgets[-1], plan.study.budget, state["stages"]
    new = Budget(evaluations=new.evaluations or old.evaluations, time=new.time or old.time)
    if new == old:
        return plan
    spent = {
        "evaluations": sum(x["evaluations"] for x in records),
        "time": sum(x["seconds"] for x in records),
    }
    is_over = len(records) == len(plan.stages) and records[-1]["ended"]
    for name, used in spent.items():
        least = getattr(old, name) or used
        if getattr(new, name) is not None and getattr(new, name) < least:
            raise InputError(f"budget.{name}: it is the total of the whole run. Give at least {least:.10g}.")
    last_round = [planned for planned in plan.stages if planned.round == plan.stages[-1].round]
    if not is_over or (len(last_round) == 1 and last_round[0].budget == Budget()):
        if is_over:
            records[-1]["ended"] = None
        return replace(plan, budgets=[*plan.budgets[:-1], new])
    # Later stages have built on the earlier ones as they were, so those cannot go on: all run again, afresh.
    left = {name: getattr(new, name) - used for name, used in spent.items() if getattr(new, name)}
    if min(left.values()) <= 0:
        return plan
    more = make_plan(plan.study.with_changes({"budget": left}))
    planned_stages = [replace(planned, round=len(plan.budgets)) for planned in more.stages]
    return replace(
        plan, stages=plan.stages + planned_stages, budgets=[*plan.budgets, new], choices=more.choices
    )

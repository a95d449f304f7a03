"""The checked plan of a run. Once it exists, no error in the study can turn up later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from designopt.common import registry
from designopt.errors import InputError, located, require_known, spelt_as_known, with_known_keys
from designopt.strategies.base import Planner, Strategy, Task
from designopt.strategies.stage import Budget, Stage
from designopt.strategies.verify import Verify
from designopt.study.resolved import Definition, define, redefine
from designopt.study.schema import Study
from designopt.study.user_files import Inputs, find_inputs

_VERIFIED_DESIGNS = 8


@dataclass(frozen=True)
class Step:
    """A stage, ready to run."""

    name: str
    strategy_name: str
    strategy: Strategy
    keep: int
    budget: Budget
    definition: Definition
    #: The parameters that differ from the study's. Without any, this stage's results are the truth.
    overrides: dict[str, Any]
    #: Stages that were added for a larger budget form a further round.
    round: int = 0


@dataclass(frozen=True)
class Plan:
    name: str
    study: Study
    definition: Definition
    steps: list[Step]
    #: What designopt chose where the study left it open.
    choices: list[str]
    #: For each round, the budget of all stages up to its end.
    budgets: list[Budget]
    inputs: Inputs = field(default_factory=Inputs)


def make_plan(study: Study) -> Plan:
    with located(study.file):
        definition = define(study)
        if definition.space.dimension == 0:
            raise InputError("variables: all are held fixed. Free one, or use `designopt evaluate`.")
        if "robust" in study.model_fields_set and not study.tolerances:
            raise InputError("robust: there is no scatter to be robust against. Add [tolerances].")
        plan = Plan(study.title(definition.name), study, definition, [], [], [study.budget])
        stages = study.stages or [Stage()]
        for index, stage in enumerate(stages):
            with located(f"stages[{index}]" if study.stages else None):
                share = allowance(study.budget.evaluations, [x.budget.evaluations for x in stages], index)
                _add_stage(plan, stage, None if share is None else max(int(share), 1))
        if plan.steps[-1].overrides:
            plan.steps.append(_verification(plan))
        return replace(plan, inputs=find_inputs(step.definition.problem for step in plan.steps))


def restore_plan(study: Study, stages: Sequence[Mapping[str, Any]], budgets: list[Budget]) -> Plan:
    """The plan of a run that has begun, from its stored stages: `auto` does not choose again."""
    definition = define(study)
    steps = []
    for stage in stages:
        kind = Verify if stage["strategy"] == "verify" else registry.load("strategy", stage["strategy"])
        strategy = kind(**{name: stage["options"].get(name) for name in stage["given"]})
        changed = redefine(definition, study, stage["parameters"])
        overrides = {name: getattr(changed.problem, name) for name in stage["parameters"]}
        budget = Budget(**stage["budget"])
        steps.append(
            Step(
                stage["name"],
                stage["strategy"],
                strategy,
                stage["keep"],
                budget,
                changed,
                overrides,
                stage["round"],
            )
        )
    inputs = find_inputs(step.definition.problem for step in steps)
    return Plan(study.name or definition.name, study, definition, steps, [], budgets, inputs)


def allowance(total: float | None, own: Sequence[float | None], index: int = 0) -> float | None:
    """The part of `total` for one of several stages, given each stage's own budget or None.

    Stages without a budget share what the others leave. If the budgets do not fit, all shrink alike.
    """
    if total is None:
        return own[index]
    given = [budget for budget in own if budget is not None]
    if sum(given) < total:
        return own[index] or (total - sum(given)) / (len(own) - len(given))
    if not given:
        return 0
    weights = [budget or sum(given) / len(given) for budget in own]
    return total * weights[index] / sum(weights)


def _add_stage(plan: Plan, stage: Stage, evaluations: int | None) -> None:
    with located("strategy"):
        kind = registry.load("strategy", stage.strategy)
    options = with_known_keys(stage.model_extra or {}, kind.model_fields)
    for key in options:
        require_known(key, [*Stage.model_fields, *kind.model_fields], "key")
    if stage.keep and not plan.steps:
        raise InputError("keep: the first stage has no earlier designs to keep. Remove it.")
    strategy = kind(**options)
    definition = redefine(plan.definition, plan.study, stage.parameters)
    task = Task(
        definition.space,
        definition.criteria,
        evaluations,
        stage.keep or 0,
        stage.budget.time or plan.study.budget.time,
        definition.problem.is_expensive,
    )

    if isinstance(strategy, Planner):
        reason, chosen = strategy.choose(task, stage.budget)
        plan.choices.append(reason)
        for part in chosen:
            _add_stage(
                plan, part.model_copy(update={"parameters": stage.parameters}), part.budget.evaluations
            )
        return
    if objection := strategy.objection(task):
        raise InputError(f"strategy: {stage.strategy} {objection}. {_alternatives(task)}")
    values = definition.problem.parameter_values()
    overrides = (
        {}
        if definition is plan.definition
        else {key: values[key] for key in with_known_keys(stage.parameters, values)}
    )
    kind_name = spelt_as_known(stage.strategy, registry.names("strategy"))
    plan.steps.append(
        Step(stage.name or kind_name, kind_name, strategy, task.kept, stage.budget, definition, overrides)
    )


def _alternatives(task: Task) -> str:
    able = []
    for name in registry.names("strategy"):
        try:
            strategy = registry.load("strategy", name)()
        except InputError:  # it needs options, or does not import: no help here
            continue
        if not strategy.objection(task):
            able.append(f'"{name}"')
    return f"Use {' or '.join(able)}." if able else "No installed strategy can; change the problem."


def _verification(plan: Plan) -> Step:
    """A last stage that judges a cheap stage's best designs by the study's own parameters."""
    count = _VERIFIED_DESIGNS * (1 if len(plan.definition.criteria.objectives) == 1 else 10)
    if total := plan.study.budget.evaluations:
        count = max(1, min(count, total // 10))
    return Step("verify", "verify", Verify(), count, Budget(evaluations=count), plan.definition, {})

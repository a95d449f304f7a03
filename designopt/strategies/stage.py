"""A stage and a budget, as a study gives them. They are here, since `auto` makes stages too."""

from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field

from designopt.common.settings import Settings
from designopt.common.units import convert
from designopt.errors import InputError


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"{str(value).lower()} is not a number. Give a whole number.")
    return value


Whole = Annotated[int, BeforeValidator(_no_boolean)]
Count = Annotated[Whole, Field(ge=1)]
Seconds = Annotated[float, BeforeValidator(lambda value: convert(value, "s")), Field(gt=0)]


class Budget(Settings):
    """The most evaluations and the most wall time to spend. `time` is in seconds, or a text with a unit."""

    evaluations: Count | None = None
    time: Seconds | None = None


# `budget = 500` can only mean evaluations.
AnyBudget = Annotated[Budget, BeforeValidator(lambda x: {"evaluations": x} if isinstance(x, int) else x)]


class Stage(Settings):
    """One step of the search. Keys other than these are options of the strategy."""

    model_config = ConfigDict(extra="allow")

    strategy: str = "auto"
    name: str | None = None
    keep: Count | None = None
    budget: AnyBudget = Budget()
    parameters: dict[str, Any] = {}

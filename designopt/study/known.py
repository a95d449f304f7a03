"""Results that were paid for before a run began, placed in today's space.

`storage/earlier_results.py` reads them from the run folders and tables that a study lists under `known`.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from pydantic import BaseModel

from designopt.problem.evaluations import Evaluations, join


class KnownSource(BaseModel):
    """What became of one entry of `known`. The fields are keys in run.json and in the result."""

    source: str
    #: The number of designs that are used, and of those left out, by the reason.
    used: int
    left_out: dict[str, int] = {}
    #: Why these results only stand for a cheaper model, or None if they count as the model's own.
    differs: str | None = None


@dataclass(frozen=True)
class Known:
    """The designs of one source."""

    about: KnownSource
    block: Evaluations


def true_results(known: Iterable[Known], dimension: int) -> Evaluations:
    """All that count as results of today's model."""
    return join([Evaluations.empty(dimension), *(x.block for x in known if not x.about.differs)])

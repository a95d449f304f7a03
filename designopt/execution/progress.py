"""What a run or an analysis tells the user's `progress` function."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """The state of the running stage, given a few times a second and once more when the stage ends.

    `is_cheap` says that the stage has other parameters than the study, so that `best` is not a result.
    """

    stage: int  # from 1
    stages: int
    name: str
    evaluations: int
    fraction: float | None  # of the stage, if that is known
    objective: str  # empty in an analysis
    unit: str
    best: float | None  # among feasible designs, under this stage's parameters
    is_cheap: bool  # whether those differ from the study's
    workers: int
    ended: bool

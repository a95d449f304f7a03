"""Runs a plan's stages within their budget.

`runner` takes a run from its start to its files, and `engine` runs the stages in turn. Each strategy talks
to a `RunningStage`, which has its points evaluated through `execution/`. `resume` prepares a stopped run
to go on.
"""

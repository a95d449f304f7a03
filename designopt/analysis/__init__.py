"""Examines or exports one chosen design.

The three analyses are `sensitivity`, `tolerance` and `calibration`. Each builds a table of cases around a
`Baseline`, has a `CaseRunner` evaluate them, and returns its findings. `evaluate` and `export` need one
case only.
"""

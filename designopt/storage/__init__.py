"""Reads and writes the run folder, which is the record of a run.

The report and MLflow are drawn from the folder alone. docs/run-folder.md gives its format.
"""

"""Copies run folders to MLflow. Nothing else in designopt imports MLflow.

A `Tracker` starts `process`, in which a `RunMirror` or an `AnalysisMirror` reads the folder and sends what
the store lacks. `dashboard` serves the store for `designopt ui`.
"""

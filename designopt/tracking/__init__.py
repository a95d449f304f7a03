"""MLflow, as a mirror of the run folder. Nothing else in designopt imports it."""

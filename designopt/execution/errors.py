"""The exceptions that pass between the parts of this package."""


class WorkerLost(Exception):
    """The worker that had a task died."""

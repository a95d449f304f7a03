"""Gets points evaluated, in this process, in a sandbox or on workers.

A `Dispatcher` takes a stage's points. The `PlacementPolicy` decides where they go, the `Executor` takes
them there, and the `Pool` provides the workers. The process that runs the study is called the coordinator.
"""

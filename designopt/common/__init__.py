"""Units, tables, files, plug-ins and processes.

Nothing here knows of optimization. This file imports nothing, so that light modules stay quick to load.
"""

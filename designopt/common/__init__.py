"""Units, files, plug-ins and processes. Nothing here knows of optimization."""

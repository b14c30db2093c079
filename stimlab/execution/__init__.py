"""Run an experiment's tasks on threads or Dask, with progress, and resume unfinished work."""

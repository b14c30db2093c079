"""Run tasks on a Dask cluster.

A task passes from `cluster_pool` (the scheduler's interface) through `task_bundles` (which groups
small tasks) to `dispatcher` (which talks to Dask), and is run by `worker_side`. `worker_registry`
keeps track of which workers can be used.
"""

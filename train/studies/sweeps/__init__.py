"""Audits over a grid, which survive crashes and can run on a Dask cluster."""

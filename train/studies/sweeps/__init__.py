"""Audits over a grid, which survive crashes and can run on a Dask cluster.

- `sweep`: the study `sweep`, which runs all the rest.
- `grid`: reads a sweep's TOML file into cells. A *cell* is one audit of the grid.
- `cells`: audits the cells, and reuses those that an earlier run has finished.
- `table`: turns the audits into the rows of table.csv.
"""

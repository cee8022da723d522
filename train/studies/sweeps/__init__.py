"""Audits over a grid, which survive crashes and can run on a Dask cluster.

- `sweep`: the study `sweep`, which audits every cell. A *cell* is one audit of the grid.
- `design`: the study `design`, which audits only the cells that it needs to choose a mechanism.
- `screening`: the steps with which `design` tests a candidate.
- `grid`: reads a sweep's TOML file into cells, with the help of `families` for its mechanisms,
  `instances` for its arms, and `syntax` for its keys.
- `cells`: computes cells, and reuses those that an earlier run has finished.
- `table`: turns the audits into the rows of table.csv.
"""

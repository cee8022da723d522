"""The results of studies, as typed records. Their fields are the keys of the stored JSON.

- `verdicts`: a measured gain and a verdict on it, of which every study's result is made.
- `audits`, `dynamics`, `paper` and `sweeps`: the whole result of each kind of study.
- `pictures`: the data behind some figures.
"""

"""The experiment and the claims of Ben Yahmed, Calauzènes and Perchet (2024), put to the test.

- `reproduction`: the study `reproduce`, which runs all the rest.
- `experiment`: the experiment behind the paper's two figures.
- `claims`: the measurements that test each claim.
- `verdicts`: how a measurement is judged against a bound or an order of growth.
"""

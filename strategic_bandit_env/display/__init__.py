"""Tables, figures and progress bars, for a terminal, a page or a notebook.

- `summary`: the tables and sentences of a result, which `terminal` and `notebook` then render.
- `words`: numbers, intervals, lists and games as text.
- `style`: the appearance of every figure.
- `policies`: the figures of a trained policy.
- `progress`: the progress bar.
"""

from .progress import Progress, progress_bar
from .style import Picture
from .summary import Summary, Table

__all__ = ["Picture", "Progress", "Summary", "Table", "progress_bar"]

"""A bandit whose arms are agents. Start from `strategic_bandit_v0.env()`."""

from pathlib import Path

import pettingzoo

__version__ = "0.4.0"

# In a clone, `agents` and `train` lie beside this folder, not inside it. Python started there
# finds this folder before any installed copy, so the two have to be reachable from here too.
if not (Path(__file__).parent / "train").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

_ID = "strategic_bandit_env/strategic_bandit-v0"
pettingzoo.register("aec", _ID, f"{__name__}.strategic_bandit_v0:env")
pettingzoo.register("parallel", _ID, f"{__name__}.strategic_bandit_v0:parallel_env")

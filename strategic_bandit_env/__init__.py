"""A multi-armed bandit whose arms are agents, as a PettingZoo environment.

Start from `strategic_bandit_v0.env()`. Importing this package also adds the environment to
PettingZoo's registry.
"""

from pathlib import Path

import pettingzoo

__version__ = "0.4.0"

# In a clone, the packages `agents` and `train` lie beside this folder, not inside it. A Python
# that is started in the clone finds this folder before any installed copy, so the clone's root is
# added to the places in which subpackages are looked for.
if not (Path(__file__).parent / "train").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

_ID = "strategic_bandit_env/strategic_bandit-v0"
pettingzoo.register("aec", _ID, f"{__name__}.strategic_bandit_v0:env")
pettingzoo.register("parallel", _ID, f"{__name__}.strategic_bandit_v0:parallel_env")

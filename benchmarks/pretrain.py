"""Fill the package's zoo of pretrained agents, from the default audit and from self-play.

python benchmarks/pretrain.py
"""

import json
from typing import Any

import numpy as np

from strategic_bandit_env import strategic_bandit_v0, train
from strategic_bandit_env.agents.files import ZOO, to_json
from strategic_bandit_env.support import storage

SELF_PLAY = {
    "s-se-selfplay": ("s-se", "ppo"),
    "s-se-no-regret": ("s-se", "no-regret"),
    "s-se-critical-selfplay": ("s-se-critical", "ppo"),
}
"""The mechanism and the learner behind each pretrained profile."""


def shortest(weights: Any) -> Any:
    """With no more digits than it takes to read back the same 32-bit floats."""
    if isinstance(weights, list):
        return list(map(shortest, weights))
    return float(str(np.float32(weights)))


def ship(name: str, run: train.Results) -> None:
    for arm, agent in (run.policies or run.profile).items():
        stored = to_json(agent)
        if "layers" in stored:
            stored["layers"] = shortest(stored["layers"])
            stored["settings"] = {k: v for k, v in stored["settings"].items() if k != "runs"}
        settings = {"game": run["settings"]["game"], "arm": arm}
        content = {"env": "strategic_bandit_v0", "settings": settings, "agent": stored}
        document = json.loads(json.dumps(storage.stamped("agent", content)))
        text = json.dumps(document | {"sha256": storage.digest(document)}, separators=(",", ":"))
        storage.write_text(ZOO / name / f"{arm}.json", f"{text}\n")


if __name__ == "__main__":
    for name, (mechanism, learner) in SELF_PLAY.items():
        ship(name, train.selfplay(strategic_bandit_v0.env(mechanism=mechanism), learner=learner))
    ship("s-se-liar", train.audit(strategic_bandit_v0.env(), ["arm_0"]))

"""Fill the package's zoo of pretrained agents, from the default audit and from learning.py's runs.

python benchmarks/pretrain.py
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from strategic_bandit_env import strategic_bandit_v0, train
from strategic_bandit_env.agents.files import ZOO, to_json
from strategic_bandit_env.support import storage

SELF_PLAY = {
    "s-se-selfplay": "s-se-ppo-0",
    "s-se-no-regret": "s-se-no-regret-0",
    "s-se-critical-selfplay": "s-se-critical-ppo-0",
}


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/learning"))
    args = parser.parse_args()
    for name, folder in SELF_PLAY.items():
        ship(name, train.load_results(args.runs / folder))
    ship("s-se-liar", train.audit(strategic_bandit_v0.env(), ["arm_0"]))

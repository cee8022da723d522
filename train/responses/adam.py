"""torch's Adam, without its `Optimizer` class. Importing this loads torch.

That class loads torch's compiler, which costs each worker a second or two, and 40 MB.
"""

from collections.abc import Iterable

import torch
from torch.optim.adam import adam


class Adam:
    """As much of an optimiser as SB3's PPO uses, with SB3's defaults."""

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        self._parameters, self.param_groups = list(parameters), [{"lr": lr}]
        self.moments = {
            "means": [torch.zeros_like(each) for each in self._parameters],
            "squares": [torch.zeros_like(each) for each in self._parameters],
            "steps": [torch.zeros(()) for _ in self._parameters],
        }

    def zero_grad(self) -> None:
        for each in self._parameters:
            each.grad = None

    def step(self) -> None:
        with torch.no_grad():
            adam(
                self._parameters,
                [each.grad for each in self._parameters if each.grad is not None],
                self.moments["means"],
                self.moments["squares"],
                [],
                self.moments["steps"],
                fused=True,
                amsgrad=False,
                beta1=0.9,
                beta2=0.999,
                lr=self.param_groups[0]["lr"],
                weight_decay=0.0,
                eps=1e-5,
                maximize=False,
            )

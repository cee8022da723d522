"""The agents of all arms, in the form in which the compiled loop reads them."""

import copy
from collections.abc import Sequence

import numpy as np

from ..engine.scripts import PackedStrategy, pack_strategies
from ..game import Agent, Function, Game


class PackedProfile:
    """One packed strategy for each arm, and perhaps some variants that can take their place.

    Attributes:
        strategies: A `state.STRATEGY` record for each arm. Members of mixtures and variants follow.
        pool: The numbers of all those strategies, end to end.
        external: The agents that decide in Python, by the index of their arm.
        has_caller: Whether the batch's caller answers for some arm.
        one_at_a_time: Whether games must be played one after another, as a function may remember.
        first_variant: The position in `strategies` at which the variants begin.
    """

    def __init__(self, game: Game, agents: Sequence[Agent | PackedStrategy]) -> None:
        """Pack one agent for each arm. For an arm that the caller plays, give a packed strategy."""
        in_python = (each._in_python if isinstance(each, Agent) else None for each in agents)
        self.external = {arm: each for arm, each in enumerate(in_python) if each is not None}
        self.one_at_a_time = any(isinstance(each, Function) for each in self.external.values())
        self.has_caller = any(isinstance(each, PackedStrategy) for each in agents)
        distinct = {id(agent): agent for agent in agents}  # Hundreds of arms may share one.
        packed = {
            key: each if isinstance(each, PackedStrategy) else each._pack(game)
            for key, each in distinct.items()
        }
        self.strategies, self.pool = pack_strategies([packed[id(agent)] for agent in agents])
        self.first_variant = len(self.strategies)

    def with_variants(self, variants: Sequence[PackedStrategy]) -> "PackedProfile":
        """Return a copy with further strategies, which `Batch.vary` can put into single games."""
        records, pool = pack_strategies(variants, self.first_variant)
        records["start"] += len(self.pool)
        wider = copy.copy(self)
        joined = bytearray(self.strategies.data) + records.data  # Faster than np.concatenate.
        wider.strategies = np.frombuffer(joined, records.dtype)
        wider.pool = np.concatenate([self.pool, pool])
        return wider

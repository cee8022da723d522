"""Building a model of any SB3 algorithm, and reading its network. Importing this loads torch.

An *algorithm* is a class such as `PPO`, or a user's subclass of one, and a *model* is an instance.
Algorithms take different arguments, so this file inspects their constructors. Whatever a user's
subclass sets for itself takes precedence over this package's settings.
"""

import copy
import functools
import inspect
import math
import re
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from strategic_bandit_env.game.shape import learner_action_space

from ..judging.settings import PPOSettings
from .trainers import LIBRARIES

Layers = list[tuple[Any, Any]]
"""The (weights, biases) of each layer of a network. Weights have the shape (inputs, outputs)."""

_GAMES_FOR_OTHERS = 64
"""The most games side by side for an algorithm unlike PPO. Such an algorithm takes one gradient
step for every few steps of all games, so more games would mean fewer updates."""
_ACTORS: dict[type, tuple[str, ...]] = {
    ActorCriticPolicy: ("mlp_extractor.policy_net", "action_net"),
    DQNPolicy: ("q_net.q_net",),
    SACPolicy: ("actor.latent_pi", "actor.mu"),
    TD3Policy: ("actor.mu",),
}
"""The policy classes whose action comes from one chain of layers, and that chain's submodules."""


def _arguments(kind: type) -> set[str]:
    """Return the names of the arguments that the constructor of the class `kind` takes.

    If it takes `**kwargs`, it is assumed to pass them on, so its base class's names count too.
    """
    names: set[str] = set()
    for base in kind.__mro__:
        if constructor := vars(base).get("__init__"):
            parameters = inspect.signature(constructor).parameters
            names |= parameters.keys()
            if all(each.kind != each.VAR_KEYWORD for each in parameters.values()):
                break
    return names


def _taken(kind: type, options: dict[str, Any]) -> dict[str, Any]:
    """Return those of the `options` that the constructor of the class `kind` takes."""
    return {name: options[name] for name in options.keys() & _arguments(kind)}


def _network(algorithm: Any) -> Any:
    """Return the MLP policy class of `algorithm`, or raise ValueError if it has none."""
    for name, kind in algorithm.policy_aliases.items():
        if name.startswith("Mlp"):
            return kind
    raise ValueError(f"{algorithm.__name__} has no MlpPolicy among its policy_aliases")


def _made(algorithm: Any, env: Any, options: dict[str, Any]) -> tuple[Any, set[str]]:
    """Construct a model of `algorithm` on `env`, with those of the `options` that it takes.

    A user's subclass may pass an argument to its base class itself, as in
    `super().__init__(*args, **kwargs, clip_range=0.1)`. Python then complains of getting that
    argument twice, so the option is dropped and the construction is tried again.

    Returns:
        The model, and the names of the options that were dropped in this way.
    """
    options, own = _taken(algorithm, options), set[str]()
    while True:
        try:
            return algorithm(_network(algorithm), env, **options), own
        except TypeError as error:
            clash = re.search(r"multiple values for keyword argument '(\w+)'", str(error))
            if not clash or options.pop(clash[1], None) is None:
                raise
            own.add(clash[1])


def _bare(algorithm: Any, actions: gymnasium.Space[Any]) -> Any:
    """Construct a model of `algorithm` with its own default settings, only to inspect it.

    The model stands on a dummy environment with the action space `actions`, and its networks are
    not built unless the class needs them. The result is None if the algorithm refuses that space.
    """
    env, options = gymnasium.Env[Any, Any](), {"_init_setup_model": False}
    env.observation_space, env.action_space = gymnasium.spaces.Box(0, 1, (1,)), actions
    try:
        try:
            return _made(algorithm, env, options)[0]
        except (KeyError, AttributeError):  # A subclass may edit its policy_kwargs, or its policy.
            return _made(algorithm, env, {"policy_kwargs": {}})[0]
    except (AssertionError, ValueError) as refusal:  # SB3 refuses a space only by these messages.
        if re.search("only supports|only be used with continuous", str(refusal)):
            return None
        raise


def takes(algorithm: Any, actions: gymnasium.Space[Any]) -> bool:
    """Return whether `algorithm` can learn in the action space `actions`."""
    return _bare(algorithm, actions) is not None


def is_users(algorithm: Any) -> bool:
    """Return whether `algorithm` is a user's class, and not one of SB3 or sb3-contrib."""
    return algorithm.__module__.partition(".")[0] not in (*LIBRARIES, "abc", "builtins")


@functools.cache
def own_settings(algorithm: Any) -> dict[str, Any]:
    """Return the settings that a user's subclass `algorithm` chooses for itself, by name.

    A setting counts if the subclass's constructor declares a default for it, or if a model of the
    subclass has another value than a model of the library's class. A library's class has none.

    Raises:
        ValueError: If the subclass can learn neither continuous nor discrete actions.
    """
    library = next(each for each in algorithm.__mro__ if not is_users(each))
    if library is algorithm or inspect.isabstract(library):
        return {}
    spaces = (
        e for e in (learner_action_space(), gymnasium.spaces.Discrete(2)) if takes(algorithm, e)
    )
    if (actions := next(spaces, None)) is None:
        raise ValueError(f"{algorithm.__name__} can learn neither a fraction nor a choice of rules")
    theirs, usual = vars(_bare(algorithm, actions)), vars(_bare(library, actions))
    names = _arguments(library) & theirs.keys() & usual.keys() - {"env"}
    constructors = (vars(each).get("__init__") for each in algorithm.__mro__ if is_users(each))
    declared = {name for each in constructors if callable(each) for name in _defaults(each)}
    return {n: theirs[n] for n in names if n in declared or repr(theirs[n]) != repr(usual[n])}


def _defaults(function: Any) -> list[str]:
    """Return the names of the parameters to which `function` gives a default other than None."""
    parameters = inspect.signature(function).parameters.values()
    return [
        each.name
        for each in parameters
        if each.default is not each.empty and each.default is not None
    ]


def is_like_ppo(algorithm: Any) -> bool:
    """Return whether `algorithm` gathers long rollouts, and learns from each in mini-batches."""
    return {"n_steps", "gae_lambda", "batch_size"} <= _arguments(algorithm)


def games_for(algorithm: Any, settings: PPOSettings) -> int:
    """Return the number of games that `algorithm` should play side by side under `settings`.

    An algorithm unlike PPO gets fewer than the settings ask for. So does a subclass that sets
    longer rollouts of its own, so that an update comes after about as many decisions as usual.

    Raises:
        ValueError: If a run would end before the subclass made its first update.
    """
    games = settings.games if is_like_ppo(algorithm) else min(settings.games, _GAMES_FOR_OTHERS)
    own, most = own_settings(algorithm), max(settings.steps, settings._steps_per_update)
    rollout = (
        own.get("n_steps") if issubclass(algorithm, OnPolicyAlgorithm) else own.get("train_freq")
    )
    rollout, unit = rollout if isinstance(rollout, tuple) else (rollout, "step")
    if getattr(unit, "value", unit) != "step":
        return 1  # SB3 can count whole games only in a single environment.
    if (wait := max(rollout or 0, own.get("learning_starts", 0))) > most:
        raise ValueError(
            f"{algorithm.__name__} makes {wait:,} decisions before its first update, "
            f"and a run has only {settings.steps:,}: raise steps"
        )
    return min(games, max(1, settings._steps_per_update // int(rollout))) if rollout else games


def build(
    algorithm: Any, env: Any, settings: PPOSettings, options: dict[str, Any], shape: dict[str, Any]
) -> tuple[Any, set[str]]:
    """Construct a model for training, with this package's settings wherever the user chose none.

    Args:
        algorithm: The SB3 class, or a user's subclass of one.
        env: The vectorised environment to train in.
        settings: Gives the network's width, the learning rate and the sizes of updates.
        options: Further arguments for the algorithm. Those that it does not take are left out.
        shape: Further arguments for its policy class, which are filtered likewise. The entry
            "critic" gives an actor-critic's critic other hidden layers than the actor has.

    Returns:
        The model, and the names of the settings that a user's subclass chose. Training must leave
        those as they are.
    """
    network, width = _network(algorithm), settings.width
    hidden: Any = [width] * 2
    if issubclass(network, ActorCriticPolicy):
        hidden = {"pi": hidden, "vf": shape.get("critic", hidden)}
    shape = shape | {
        "net_arch": hidden,
        "activation_fn": torch.nn.Tanh,
        "lstm_hidden_size": width,
    }
    own = copy.deepcopy(own_settings(algorithm))
    own_shape = own.pop("policy_kwargs", {})
    # Other policies, such as CrossQ's, depend on the optimiser that they choose.
    if issubclass(network, tuple(_ACTORS)) and not any("optimizer" in each for each in own_shape):
        shape |= {
            "optimizer_class": torch.optim.Adam,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        }
    options = options | {
        "policy_kwargs": _taken(network, shape) | own_shape,
        "learning_rate": settings.learning_rate,
        "buffer_size": settings.steps,
        # Clipping would shrink the very batches that hold a rare windfall, and so hide its lie.
        "max_grad_norm": math.inf,
        "normalize_advantage": True,
        "device": "cpu",
    }
    if "target_entropy" in _arguments(algorithm):
        options["ent_coef"] = "auto_0.03"  # SAC's usual 1 would outweigh a whole game's gain.
    if is_like_ppo(algorithm):
        size = min(settings.batch_size, settings._steps_per_update)
        options |= {"n_steps": settings.rollout, "batch_size": size, "n_epochs": settings.epochs}
    if network is TD3Policy:  # This policy is deterministic, so it needs noise to explore.
        options["action_noise"] = NormalActionNoise(np.zeros(1), np.exp([settings.log_std]))
    model, passed_on = _made(algorithm, env, {n: v for n, v in options.items() if n not in own})
    # A subclass may also have overwritten a rate that it was given.
    rates = options.keys() & {"learning_rate", "ent_coef"} & vars(model).keys()
    replaced = {name for name in rates if getattr(model, name) != options[name]}
    return model, passed_on | replaced | own.keys()


def output_biases(model: Any) -> torch.Tensor | None:
    """Return the biases of the layer of `model` that gives the action, or the actions' logits.

    Writing to the tensor changes the model. The result is None for a Q-network, which has no such
    layer.
    """
    layer = getattr(model.policy, "action_net", None)
    layer = layer or getattr(getattr(model.policy, "actor", None), "mu", None)
    return _linear([layer])[-1].bias.detach() if layer else None


def _linear(parts: list[Any]) -> list[torch.nn.Linear]:
    """Return every linear layer within the torch modules `parts`, in order."""
    return [each for part in parts for each in part.modules() if isinstance(each, torch.nn.Linear)]


def layers(model: BaseAlgorithm, features: type) -> Layers | None:
    """Read the network that gives a model's deterministic action, as plain arrays.

    Args:
        model: The SB3 model.
        features: The class of features extractor that the caller expects before the network.

    Returns:
        The layers, between each two of which stands a tanh. The result is None if the model has
        another extractor, or its action does not come from such a chain of layers.
    """
    policy = model.policy
    if type(policy) not in _ACTORS or policy.features_extractor_class is not features:
        return None
    parts = [policy.get_submodule(name) for name in _ACTORS[type(policy)]]
    kinds = [type(each) for part in parts for each in part.modules() if not any(each.children())]
    if any(kind is not (torch.nn.Linear, torch.nn.Tanh)[n % 2] for n, kind in enumerate(kinds)):
        return None
    found: Layers = [(e.weight.detach().numpy().T, e.bias.detach().numpy()) for e in _linear(parts)]
    # A tanh follows every layer but the last, so an identity layer at the end squashes the output.
    return [*found, (np.ones((1, 1)), np.zeros(1))] if policy.squash_output else found


def frozen(model: Any) -> Any:
    """Return a copy of `model` that keeps acting as the model does now.

    The copy has its own network, and no environment, stored experience or logger.
    """
    twin = copy.copy(model)
    vars(twin).update(env=None, rollout_buffer=None, replay_buffer=None, _logger=None)
    shape = model.policy_kwargs | ({"use_sde": True} if model.use_sde else {})
    twin.policy = type(model.policy)(
        model.observation_space, model.action_space, model.lr_schedule, **shape
    )
    twin.policy.load_state_dict(model.policy.state_dict())
    return twin

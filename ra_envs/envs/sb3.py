"""A Stable-Baselines3 `VecEnv` on the compiled world. It needs the extra `train`."""

from __future__ import annotations

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ra_envs.disturbances import DisturbanceLike
from ra_envs.envs.base import reset_options
from ra_envs.envs.batch import AmongOthers
from ra_envs.envs.others import DEFAULT
from ra_envs.scenarios import Source
from ra_envs.scenarios.starts import MAX_SEED, check_seed
from ra_envs.simulation.world import Reward
from ra_solvers import InputError, checks

_FIXED = ("scenario", "game", "agent", "others", "disturbance", "reward", "render_mode", "presentation")


class ReachAvoidVecEnv(AmongOthers, VecEnv):
    """Copies of `ReachAvoidEnv`, with its arguments, that begin anew within the step that ends them.

    To train several agents, make one for each role, with the other roles' models as `others`, and let them
    learn in turns. The policies in `others` receive batches.

    Args:
        seed: Of the first reset; copy i takes seed + i. A model's own seed replaces it.
    """

    render_mode = None

    def __init__(
        self,
        scenario: Source,
        num_envs: int = 1,
        *,
        agent: str | None = None,
        others: Any = DEFAULT,
        disturbance: DisturbanceLike | None = None,
        reward: Reward = "shaped",
        seed: int | None = None,
        **options: Any,
    ) -> None:
        self._open(scenario, options, num_envs, "agent", "others", disturbance=disturbance, reward=reward)
        self._seat(agent, others)
        world = self._world
        self.num_envs = world.count  # the base class asks for attributes before it sets this
        VecEnv.__init__(self, world.count, self._observation_space(), world.action_space(self.agent))
        self._actions: Any = None
        if seed is not None:
            self.seed(seed)

    def seed(self, seed: int | None = None) -> Any:
        """Choose the seeds of the next reset."""
        seeds = super().seed(None if seed is None else check_seed(seed))
        self._seeds = [None if each is None else each & MAX_SEED for each in seeds]
        return self._seeds

    def reset(self) -> Any:
        """Begin an episode in every copy, with the seeds and options that have been set."""
        world, seeds, options = self._world, self._seeds, self._options
        self._reset_seeds()
        self._reset_options()
        if any(options):
            if not world.started:
                world.reset()
                self._others.reset()
            owners = np.array([id(each) for each in options])  # one dict often serves every copy
            for key, each in {id(each): each for each in options}.items():
                world.reset(seeds, where=owners == key, **reset_options(each))
        else:
            world.reset(seeds)
        self._others.reset()
        self.reset_infos = [self._report(self._player, w)[-1] for w in range(self.num_envs)]
        return world.observations[self._player, :, self._observed()].copy()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        world, player = self._world, self._player
        self._require_reset("step")
        self._others.act(player, self._actions)
        world.step()
        outcomes, infos = world.outcomes[player], []
        rewards, ended = outcomes["reward"].astype(np.float32), outcomes["terminated"] | outcomes["truncated"]
        for w in range(self.num_envs):
            observation, _, terminated, truncated, info = self._report(player, w)
            info["TimeLimit.truncated"] = truncated
            if terminated or truncated:
                info["terminal_observation"] = observation
            infos.append(info)
        if ended.any():
            world.reset(where=ended)
            for w in np.flatnonzero(ended).tolist():
                self.reset_infos[w] = self._report(player, w)[-1]
        return world.observations[player, :, self._observed()].copy(), rewards, ended, infos

    def close(self) -> None:
        """Do nothing: there is no window or process to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Give an attribute once for each chosen copy. The copies are rows of one object, and share it."""
        return [getattr(self, attr_name) for _ in self._chosen(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of all copies. Setting it for some, or setting an option, is refused."""
        self._require_all(f"set_attr({attr_name!r})", indices)
        if attr_name in (
            *_FIXED,
            "num_envs",
            "workers",
            "max_cycles",
            *vars(self.presentation),
            *self.scenario.option_names,
        ):
            remedy = "call set_others" if attr_name == "others" else "pass it to a new ReachAvoidVecEnv"
            raise InputError(f"{attr_name} cannot be changed by set_attr; {remedy}")
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method once, for all copies. Only `state` and `feature_names` can be asked of some."""
        chosen = self._chosen(indices)
        if method_name not in ("state", "feature_names"):
            self._require_all(f"env_method({method_name!r})", indices)
        result = getattr(self, method_name)(*args, **kwargs)
        return [result[copy] if method_name == "state" else result for copy in chosen]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._chosen(indices)]

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        count = self.num_envs
        given = [indices] if isinstance(indices, np.integer) else self._get_indices(indices)
        return [checks.whole_number("an index", index, -count, count - 1) % count for index in given]

    def _require_all(self, call: str, indices: VecEnvIndices) -> None:
        if len(set(self._chosen(indices))) < self.num_envs:
            raise InputError(
                f"{call} has indices={indices!r:.80}, but it would act on all {self.num_envs} copies; "
                "leave indices out, or use a DummyVecEnv of single environments"
            )

"""Stock Stable-Baselines3 on a `-v1` id. It needs the extra `train`."""

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import ra_envs  # noqa: F401 (registers the ids)

ID = "ra_envs/ObstacleField-v1"


def main(steps: int = 300_000, episodes: int = 200) -> float:
    """Train, and return the share of new episodes in which the car is safe after its target."""
    model = PPO("MlpPolicy", make_vec_env(lambda: gymnasium.make(ID), 8), n_steps=256, seed=1_000_000)
    model.learn(steps)

    env, successes = gymnasium.make(ID), 0
    for seed in range(episodes):
        observation, info = env.reset(seed=seed)
        terminated = False
        while not terminated:  # in -v1 the horizon terminates too
            action, _ = model.predict(observation, deterministic=True)
            observation, _, terminated, _, info = env.step(action)
        successes += info["is_success"]
    return successes / episodes


if __name__ == "__main__":
    print(f"safe after the target: {main():.0%}")

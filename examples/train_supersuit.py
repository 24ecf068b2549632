"""One policy shared by all agents of the intersection, through SuperSuit. It needs the extra `stacks`.

This short run shows the wiring, and that the return rises. It is far too short to learn the crossing.
"""

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecMonitor

import ra_envs


def main(rounds: int = 10) -> list[float]:
    """Train, and return an agent's mean return in the latest episodes of each round."""
    env = ra_envs.parallel_env("intersection", observation="features", terminate_at_horizon=True)
    env.reset(seed=1_000_000)  # seed both here, since PPO(seed=...) fails behind SuperSuit
    set_random_seed(0)
    rows = supersuit.pettingzoo_env_to_vec_env_v1(supersuit.black_death_v3(env))  # a row for each agent
    copies = VecMonitor(supersuit.concat_vec_envs_v1(rows, 8, base_class="stable_baselines3"))
    model = PPO("MlpPolicy", copies, n_steps=128, batch_size=512, learning_rate=1e-3)

    returns = []
    for _ in range(rounds):
        model.learn(12_000, reset_num_timesteps=False)
        returns.append(float(np.mean([episode["r"] for episode in model.ep_info_buffer])))
    return returns


if __name__ == "__main__":
    print("mean return, by round:", *(f"{value:.2f}" for value in main()))

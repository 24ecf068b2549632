"""One policy shared by all agents of the intersection, through SuperSuit. It needs the extra `stacks`."""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import ra_envs

OPTIONS = {"observation": "features", "terminate_at_horizon": True}


def main(steps: int = 300_000, episodes: int = 200) -> tuple[float, float]:
    """Train, and return the shares of agents that reach their targets, and stay safe, in new episodes."""
    env = ra_envs.parallel_env("intersection", **OPTIONS)
    env.reset(seed=1_000_000)  # seed both here, since PPO(seed=...) fails behind SuperSuit
    set_random_seed(0)
    rows = supersuit.pettingzoo_env_to_vec_env_v1(supersuit.black_death_v3(env))  # a row for each agent
    copies = supersuit.concat_vec_envs_v1(rows, 8, base_class="stable_baselines3")
    gentle = {"log_std_init": -1.5}  # the lanes are narrow, and wider exploration leaves them at once
    model = PPO(
        "MlpPolicy", copies, n_steps=128, batch_size=512, n_epochs=5, learning_rate=1e-3, policy_kwargs=gentle
    )
    model.learn(steps)

    reached = safe = 0
    for seed in range(episodes):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            actions = {
                agent: model.predict(observations[agent], deterministic=True)[0] for agent in env.agents
            }
            observations, *_ = env.step(actions)
        trace = env.trace()
        reached += len(trace.reached_at)
        safe += len(trace.reached_at.keys() - trace.failed_at.keys())
    total = episodes * len(env.possible_agents)
    return reached / total, safe / total


if __name__ == "__main__":
    print("reached the target: {:.0%}; safe after it: {:.0%}".format(*main()))

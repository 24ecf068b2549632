"""One policy shared by all agents of the intersection, through SuperSuit. It needs the extra `stacks`."""

import supersuit
from stable_baselines3 import PPO

import ra_envs

OPTIONS = {"observation": "features", "terminate_at_horizon": True}


def main(steps: int = 300_000, episodes: int = 200) -> float:
    """Train, and return the share of agents that are safe after their targets in new episodes."""
    env = ra_envs.parallel_env("intersection", **OPTIONS)
    env.reset(seed=1_000_000)  # seed it here, since PPO(seed=...) fails behind SuperSuit
    rows = supersuit.pettingzoo_env_to_vec_env_v1(supersuit.black_death_v3(env))  # a row for each agent
    model = PPO(
        "MlpPolicy", supersuit.concat_vec_envs_v1(rows, 4, base_class="stable_baselines3"), n_steps=256
    )
    model.learn(steps)

    successes = 0
    for seed in range(episodes):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            actions = {
                agent: model.predict(observations[agent], deterministic=True)[0] for agent in env.agents
            }
            observations, *_ = env.step(actions)
        successes += len(env.trace().reached_at.keys() - env.trace().failed_at.keys())
    return successes / (episodes * len(env.possible_agents))


if __name__ == "__main__":
    print(f"safe after the target: {main():.0%}")

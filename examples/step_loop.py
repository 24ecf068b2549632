"""Play one episode of the intersection, with a planner for each agent and noise on the state.

python examples/step_loop.py           # prints what happened
python examples/step_loop.py --watch   # also shows it in a window
"""

import sys

import ra_envs
from ra_solvers import MPCPolicy

env = ra_envs.parallel_env(
    "intersection", disturbance="mild", render_mode="human" if "--watch" in sys.argv else None
)
policies = {agent: MPCPolicy(env, agent, method="tc") for agent in env.possible_agents}

observations, infos = env.reset(seed=0)
for policy in policies.values():
    policy.reset()

while env.agents:  # an agent leaves this list when it fails, and all do at the horizon
    actions = {agent: policies[agent].predict(observations[agent])[0] for agent in env.agents}
    for agent in env.agents:
        env.show_plan(agent, policies[agent].plan)
    observations, rewards, terminations, truncations, infos = env.step(actions)

trace = env.trace()
for agent in env.possible_agents:
    reached = f"reached at step {trace.reached_at[agent]}" if agent in trace.reached_at else "did not reach"
    ending = f"failed ({trace.causes[agent]})" if agent in trace.failed_at else "stayed safe"
    print(f"{agent} {reached} and {ending}")
env.close()

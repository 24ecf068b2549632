"""PPO from TorchRL's parts on a `-v1` id. It needs the extra `stacks`."""

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import GymEnv
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import ra_envs  # noqa: F401 (registers the ids)

BATCH, EPOCHS = 1024, 8


def main(rounds: int = 50) -> list[float]:
    """Train, and return the mean reward of a step in each round."""
    torch.manual_seed(0)
    env = GymEnv("ra_envs/ObstacleField-v1")
    env.set_seed(1_000_000)
    inputs, outputs = env.observation_spec["observation"].shape[0], env.action_spec.shape[0]
    network = torch.nn.Sequential(MLP(inputs, 2 * outputs, num_cells=[64, 64]), NormalParamExtractor())
    actor = ProbabilisticActor(
        TensorDictModule(network, ["observation"], ["loc", "scale"]),
        ["loc", "scale"],
        distribution_class=TanhNormal,
        return_log_prob=True,
        default_interaction_type="random",
    )
    critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]), ["observation"])
    advantage = GAE(gamma=0.99, lmbda=0.95, value_network=critic, average_gae=True)
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
    optimizer = torch.optim.Adam(loss.parameters(), 1e-3)

    rewards = []
    for _ in range(rounds):
        with torch.no_grad():
            batch = advantage(env.rollout(BATCH, actor, break_when_any_done=False))
        for _ in range(EPOCHS):
            for rows in torch.randperm(BATCH).chunk(4):
                terms = loss(batch[rows])
                optimizer.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"]).backward()
                optimizer.step()
        rewards.append(batch["next", "reward"].mean().item())
    return rewards


if __name__ == "__main__":
    print("mean reward of a step, by round:", *(f"{reward:.3f}" for reward in main()))

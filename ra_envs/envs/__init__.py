"""The PettingZoo, Gymnasium and Stable-Baselines3 interfaces to the simulation."""

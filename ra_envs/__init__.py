"""Reach-avoid driving games as PettingZoo and Gymnasium environments."""

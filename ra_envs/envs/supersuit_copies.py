"""Gives the copies that SuperSuit makes of a seeded environment different episodes.

SuperSuit fills a vector environment with pickles of one environment, and never seeds them apart. Any other
pickle must continue exactly as its original does, and only the call stack tells the two apart.
"""

from __future__ import annotations

import multiprocessing
import traceback

import numpy as np

from ra_envs.scenarios.starts import MAX_SEED


def supersuit_is_copying() -> bool:
    """Tell whether the caller was reached from one of SuperSuit's vector constructors."""
    modules = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
    return "supersuit.vector.vector_constructors" in modules


def seed_of_copy(seed: int, copy: int) -> int:
    """Derive a copy's seed from its original's. Worker processes each count their copies from the start."""
    entropy = [seed, copy, *multiprocessing.current_process().name.encode()]
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0]) & MAX_SEED

"""Pictures of episodes: frames and windows in pygame, and videos of them."""

from ra_envs.rendering.video import save_video
from ra_envs.rendering.view import View

__all__ = ["View", "save_video"]

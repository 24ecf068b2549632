"""Designs experiments and plays their episodes, in this process or on workers."""

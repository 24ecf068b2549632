"""`solve` and what surrounds Algorithm 1: settings, presets, first guesses, restarts and the `Plan`."""

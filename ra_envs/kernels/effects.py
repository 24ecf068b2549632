"""Disturbances as plain data. Each becomes a row for every state entry, control or body that it acts on."""

from __future__ import annotations

from ra_solvers.kernels.tables import record

# What a row does to the state entry, control or body `index`:
GAUSSIAN = 0  # adds normal noise of deviation `size` times the body's speed to the entry
UNIFORM = 1  # adds noise within +-`size` to the entry
DRIFT = 2  # adds `size` to the entry
SHOVE = 3  # moves the position by `size` along `angle` (NaN: drawn) on the way to step `step` (-1: drawn)
WORST = 4  # moves the position by `size` toward the nearest failure
JITTER = 5  # adds normal noise of deviation `size` to the control
LAG = 6  # holds the control back by `step` steps
BLUR = 7  # adds normal noise of deviation `size` to the entry as it is observed
STRETCH = 8  # multiplies the body's wheelbase by `size`

EFFECT = record("kind body index step channel", "size angle")

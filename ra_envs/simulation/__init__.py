"""Episodes as plain arrays: the compiled step, disturbances in action, observations and rewards."""

"""What a game is: shapes, regions, dynamics models, players, and the compiled form that kernels read."""

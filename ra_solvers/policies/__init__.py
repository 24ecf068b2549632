"""The solvers as policies that act on observations: model-predictive control and the safety filter."""

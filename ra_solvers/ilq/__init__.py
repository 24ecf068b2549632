"""The paper's algorithms, compiled. Nothing here is public or checks its input.

    algorithm     Algorithm 1: roll out, approximate, solve, step
    subroutines   Algorithms 2 (pinch-point) and 3 (time-consistent)
    objective     the reach-avoid objective J, and its critical times
    quadratize    the quadratic cost that stands for a margin
    lq_game       the coupled Riccati equations
    step          rollouts, and the trust region

`tests/ra_solvers/textbook.py` has the same in plain NumPy, and the tests hold the two equal.
"""

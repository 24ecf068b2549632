"""The compiled solver: Algorithms 1 to 3 of the paper. Nothing here is public.

`loop` is Alg. 1. `objective` finds the critical times, `subroutine` builds the LQ game around them
(Algs. 2 and 3), `lq_game` solves one stage of it and `step` applies the solution.
"""

"""Routes: ways round what lies between a player and its target, along lanes or through free space.

Algorithm 1 is local, and a target margin is a distance as the crow flies. A route gives it first guesses that
go the long way round, and a measure of progress along that way. The exact margins still judge every plan.
"""

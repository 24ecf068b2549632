"""Slow, plain versions of the paper's definitions and algorithms, to test the compiled code against.

They read a game's players and regions as the user wrote them, and share no code with the solver.
Every derivative is a finite difference.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from ra_solvers import Bicycle, Disk, HalfPlane, Pedestrian
from ra_solvers.games import regions

# Definitions


def rate(model, state, control):
    if isinstance(model, Bicycle):
        _, _, theta, phi, v = state
        return [v * math.cos(theta), v * math.sin(theta), v * math.tan(phi) / model.wheelbase, *control]
    return control if isinstance(model, Pedestrian) else model.function(state, control)


def advance(game, state, control):
    bodies = zip(game.players, game.state_slices, game.control_slices, strict=True)
    return state + game.dt * np.concatenate([rate(p.model, state[x], control[u]) for p, x, u in bodies])


def roll_out(game, start, controls):
    states = [np.array(start, dtype=float)]
    for control in controls:
        states.append(advance(game, states[-1], control))
    return np.array(states)


def signed_distance(shape, point, time):
    point = point - time * np.array(shape.velocity)
    if isinstance(shape, Disk):
        return math.dist(point, shape.center) - shape.radius
    if isinstance(shape, HalfPlane):
        return -np.dot(point - shape.point, shape.normal)
    low, high = np.transpose([shape.x, shape.y])
    return math.dist(point, np.clip(point, low, high)) or -min(*(point - low), *(high - point))


def body(game, name, state):
    """Return a player, its own state by name, and the centres of its disks."""
    index = game.agents.index(name)
    player, own = game.players[index], state[game.state_slices[index]]
    named = dict(zip(player.model.states, own, strict=True))
    heading = named.get(player.model.heading, 0.0)
    forward = np.array([math.cos(heading), math.sin(heading)])
    return player, named, [own[:2] + ahead * forward for ahead in player.disks]


def depth(game, region, state, step):
    """How far inside a region the state is; negative outside."""
    match region:
        case regions.AnyOf():
            return max((depth(game, part, state, step) for part in region.regions), default=-math.inf)
        case regions.AllOf():
            return min((depth(game, part, state, step) for part in region.regions), default=math.inf)
        case regions.Not():
            return -depth(game, region.region, state, step)
        case regions.Named():
            return depth(game, region.region, state, step)
        case regions.During():
            in_force = region.first <= step and (region.last is None or step <= region.last)
            return depth(game, region.region, state, step) if in_force else -math.inf
        case regions.Where():
            return region.function(state, step)
    player, named, centres = body(game, region.player, state)
    match region:
        case regions.Inside():
            return -signed_distance(region.shape, np.array(list(named.values())[:2]), step * game.dt)
        case regions.Near():
            distance = player.radius if region.distance is None else region.distance
            return distance - min(signed_distance(region.shape, c, step * game.dt) for c in centres)
        case regions.Collision():
            other, _, others = body(game, region.other, state)
            return player.radius + other.radius - min(math.dist(a, b) for a in centres for b in others)
    under = -math.inf if region.low is None else region.low - named[region.entry]
    return max(under, -math.inf if region.high is None else named[region.entry] - region.high)


def margin_functions(game, player):
    """Return l(state, step) and g(state, step)."""
    return (
        lambda state, step: -depth(game, player.target_region, state, step),
        lambda state, step: depth(game, player.failure_region, state, step),
    )


def margins(game, states):
    """Return l and g along a trajectory, each of shape (N, T + 1)."""
    values = [
        [[margin(state, t) for t, state in enumerate(states)] for margin in margin_functions(game, player)]
        for player in game.players
    ]
    return np.swapaxes(values, 0, 1)


def objective(target, failure, start=0):
    """J_s = min over t >= s of max(l_t, max of g over s ... t), the paper's eq. (3), with no recursion."""
    return min(max(target[t], *failure[start : t + 1]) for t in range(start, len(target)))


# Derivatives


def jacobian(function, point, width=1e-5):
    nudges = width * np.eye(len(point))
    return np.stack([(function(point + e) - function(point - e)) / (2 * width) for e in nudges], axis=-1)


def linearize(game, state, control):
    """Return A and B."""
    return (
        jacobian(lambda x: advance(game, x, control), state),
        jacobian(lambda u: advance(game, state, u), control),
    )


def quadratize(margin, state, step):
    """Return the convex part of a margin's Hessian, and its gradient."""

    def gradient(point, width):
        return jacobian(lambda x: np.float64(margin(x, step)), point, width)

    hessian = jacobian(lambda x: gradient(x, 3e-4), state, 3e-4)
    eigenvalues, vectors = np.linalg.eigh(hessian)
    return (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T, gradient(state, 1e-6)


# LQ games. Player i pays x'Q x / 2 + q'x, and u'R u / 2 + r'u for its own controls; u = -K x - k.


def coupled_riccati(A, B, R, r, owners, Z, z):
    """One stage of Basar and Olsder's Corollary 6.1: return K, k and each player's earlier Z and z."""
    mine = [np.flatnonzero(owners == i) for i in range(len(Z))]
    order = np.concatenate(mine)
    BZ = np.vstack([B[:, own].T @ Z[i] for i, own in enumerate(mine)])
    coupling = block_diag(*(np.diag(R[own]) for own in mine)) + BZ @ B[:, order]
    slopes = np.concatenate([B[:, own].T @ z[i] + r[own] for i, own in enumerate(mine)])
    K, k = np.empty(B.T.shape), np.empty(len(R))
    K[order], k[order] = np.linalg.solve(coupling, BZ @ A), np.linalg.solve(coupling, slopes)
    F, f = A - B @ K, -B @ k
    earlier_Z = [F.T @ Z[i] @ F + K[own].T @ np.diag(R[own]) @ K[own] for i, own in enumerate(mine)]
    earlier_z = [
        F.T @ (z[i] + Z[i] @ f) + K[own].T @ (R[own] * k[own] - r[own]) for i, own in enumerate(mine)
    ]
    return K, k, earlier_Z, earlier_z


def critical_times(game, player, states):
    """The first loop of Algorithm 3: map each critical time to the margin that sets J_t there."""
    target, failure = margin_functions(game, player)
    value, critical = math.inf, {}
    for t in reversed(range(len(states))):
        value = max(failure(states[t], t), min(value, target(states[t], t)))
        if value == failure(states[t], t):
            critical[t] = failure
        elif value == target(states[t], t):
            critical[t] = target
    return critical


def owners_at(game, step):
    receivers = {handover.body: handover.to for handover in game.handovers if step >= handover.step}
    chooser = [game.agents.index(receivers.get(name, name)) for name in game.agents]
    return np.repeat(chooser, [len(player.model.controls) for player in game.players])


def subroutine(game, states, controls, method, *, eta, damping, state_damping):
    """Algorithm 2 ("pp") or 3 ("tc"): return K and k, of shapes (T, m, n) and (T, m).

    `damping` is added to the diagonal of R, and `state_damping` to that of Q at critical times.
    """
    horizon, n = len(controls), game.state_size
    costs = []
    for player in game.players:
        critical = critical_times(game, player, states)
        if method == "pp":  # Algorithm 2 overwrites its pinch point, so the earliest is left
            critical = {min(critical): critical[min(critical)]}
        quadratics = {t: quadratize(margin, states[t], t) for t, margin in critical.items()}
        costs.append({t: (Q + state_damping * np.eye(n), q) for t, (Q, q) in quadratics.items()})
    nothing = np.zeros((n, n)), np.zeros(n)
    Z, z = zip(*(cost.get(horizon, nothing) for cost in costs), strict=True)
    gains, offsets = [], []
    for t in reversed(range(horizon)):
        R, r = np.full(game.control_size, 2 * eta + damping), 2 * eta * controls[t]
        K, k, Z, z = coupled_riccati(*linearize(game, states[t], controls[t]), R, r, owners_at(game, t), Z, z)
        gains.insert(0, K)
        offsets.insert(0, k)
        for i, cost in enumerate(costs):
            Q, q = cost.get(t, nothing)
            Z[i], z[i] = (Q, q) if method == "tc" and t in cost else (Z[i] + Q, z[i] + q)
    return np.array(gains), np.array(offsets)

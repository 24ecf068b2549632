"""Turns a game's players and regions into the tables that kernels read (see `compiled.tables`)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ra_solvers.checks import InputError, real_number, unknown, whole_number
from ra_solvers.games import regions
from ra_solvers.games.compiled import tables
from ra_solvers.games.compiled.tables import NEVER, records
from ra_solvers.games.models import Bicycle, Pedestrian
from ra_solvers.games.players import Handover, Player
from ra_solvers.games.regions import Region
from ra_solvers.games.shapes import lower_shape
from ra_solvers.kernels.user_functions import compile_margin, compile_model

MAX_PIECES = 20_000  # in a whole game
Row = dict[str, Any]


class _Clause(NamedTuple):
    """An intersection of pieces during a range of steps. With no pieces it is everything."""

    pieces: tuple[Row, ...] = ()
    bodies: int = 0
    cause: str = ""
    weight: float = math.inf
    begin: int = 0
    end: int = NEVER

    def meet(self, other: _Clause) -> _Clause:
        return _Clause(
            self.pieces + other.pieces,
            self.bodies | other.bodies,
            self.cause or other.cause,
            min(self.weight, other.weight),
            max(self.begin, other.begin),
            min(self.end, other.end),
        )


def _check_size(pieces: int) -> None:
    if pieces > MAX_PIECES:
        raise InputError(
            f"the game's margins expand to over {MAX_PIECES} pieces; use fewer shapes, or fewer "
            "intersections of unions (for a target: unions of intersections)"
        )


def _union(parts: list[list[_Clause]]) -> list[_Clause]:
    return [clause for part in parts for clause in part]


def _intersection(parts: list[list[_Clause]]) -> list[_Clause]:
    clauses = [_Clause()]
    for part in parts:
        _check_size(
            len(part) * sum(len(a.pieces) or 1 for a in clauses)
            + len(clauses) * sum(len(b.pieces) for b in part)
        )
        met = (a.meet(b) for a in clauses for b in part)
        clauses = [clause for clause in met if clause.begin <= clause.end]
    return clauses


class _Expander:
    """Expands regions into unions of clauses, and numbers the body points that they use."""

    def __init__(self, players: Sequence[Player], dt: float) -> None:
        self.players, self.dt = players, dt
        self.states = np.cumsum([0, *(len(player.model.states) for player in players)]).tolist()  # offsets
        self.points: dict[tuple[int, float], int] = {}

    def index(self, name: str) -> int:
        names = [player.name for player in self.players]
        if name not in names:
            raise unknown("agent", name, names)
        return names.index(name)

    def expand(self, region: Region, sign: float) -> list[_Clause]:
        """Expand the region (sign 1) or its complement (sign -1), by De Morgan's laws."""
        match region:
            case regions.Not():
                return self.expand(region.region, -sign)
            case regions.Named():
                return [clause._replace(cause=region.cause) for clause in self.expand(region.region, sign)]
            case regions.During():
                return self._during(region, sign)
            case regions.Combination():
                parts = [self.expand(part, sign) for part in region.regions]
                is_union = isinstance(region, regions.AnyOf)
            case _:
                parts = [[_signed(clause, sign)] for clause in self._primitive(region)]
                is_union = True
        return _union(parts) if is_union == (sign > 0) else _intersection(parts)

    def _during(self, region: regions.During, sign: float) -> list[_Clause]:
        first = whole_number("a region's first step", region.first, 0, NEVER)
        last = (
            NEVER if region.last is None else whole_number("a region's last step", region.last, first, NEVER)
        )
        inner = self.expand(region.region, sign)
        if sign > 0:
            return _intersection([inner, [_Clause(begin=first, end=last)]])
        return [*inner, _Clause(end=first - 1), _Clause(begin=last + 1)]

    def _point(self, body: int, ahead: float) -> int:
        return self.points.setdefault((body, ahead), len(self.points))

    def _primitive(self, region: Region) -> list[_Clause]:
        """List the one-piece clauses whose union is a primitive region."""
        if isinstance(region, regions.Where):
            address = compile_margin(region.function, self.states[-1]).address
            piece = {"kind": tables.CUSTOM_MARGIN, "function": address}
            return [_Clause((piece,), cause=getattr(region.function, "__name__", "margin"))]
        if not isinstance(region, regions.Inside | regions.Near | regions.Collision | regions.Beyond):
            raise InputError(
                f"{region!r} is not a region; wrap a shape in Inside or Near, a function in Where"
            )
        body = self.index(region.player)
        player, bodies, weight = self.players[body], 1 << body, 1.0
        if isinstance(region, regions.Collision):
            other = self.index(region.other)
            if other == body:
                raise InputError(f"{region.player} cannot collide with itself; name two players")
            pair = {"kind": tables.PAIR, "reach": player.radius + self.players[other].radius}
            pieces = [
                {**pair, "point": self._point(body, mine), "other": self._point(other, theirs)}
                for mine in player.disks
                for theirs in self.players[other].disks
            ]
            bodies, cause = bodies | 1 << other, "collision"
        elif isinstance(region, regions.Beyond):
            entry = player.model.entry(region.entry)
            bound = {"kind": tables.BOUND, "point": self.states[body] + entry}
            pieces = [
                {**bound, "sign": sign, "reach": real_number(f"a bound on {region.entry}", limit)}
                for sign, limit in ((-1.0, region.low), (1.0, region.high))
                if limit is not None
            ]
            if not pieces:
                raise InputError(f"a bound on {region.entry} has no value; give low or high")
            if len(pieces) == 2 and pieces[0]["reach"] > pieces[1]["reach"]:
                raise InputError(
                    f"the bounds on {region.entry} are {region.low} and {region.high}; expected low <= high"
                )
            weight, cause = player.model.margin_weights[entry], f"{region.entry} limit"
        else:
            distance, disks = 0.0, [0.0]
            if isinstance(region, regions.Near):
                distance = (
                    player.radius if region.distance is None else real_number("distance", region.distance)
                )
                disks = list(player.disks)
            shape = lower_shape(region.shape)
            dx, dy = (self.dt * speed for speed in region.shape.velocity)
            shape |= {"reach": distance + region.shape.padding, "dx": dx, "dy": dy}
            pieces, cause = [{**shape, "point": self._point(body, ahead)} for ahead in disks], "obstacle"
        return [_Clause((piece,), bodies, cause, weight) for piece in pieces]


def _signed(clause: _Clause, sign: float) -> _Clause:
    return clause._replace(pieces=tuple({**p, "sign": sign * p.get("sign", 1.0)} for p in clause.pieces))


def _body(player: Player, state: int, control: int) -> Row:
    model = player.model
    row: Row = {
        "state": state,
        "states": len(model.states),
        "control": control,
        "controls": len(model.controls),
        "heading": state + model.entry(model.heading) if model.heading else -1,
        "speed": state + model.entry(model.speed) if model.speed else -1,
        "adversary": player.adversary,
    }
    if isinstance(model, Bicycle):
        return {**row, "kind": tables.BICYCLE, "wheelbase": model.wheelbase}
    if isinstance(model, Pedestrian):
        return {**row, "kind": tables.PEDESTRIAN}
    assert model.function is not None  # `Model` checks it
    native = compile_model(model.function, len(model.states), len(model.controls))
    return {**row, "kind": tables.CUSTOM_MODEL, "function": native.address}


def _controls(players: Sequence[Player], limited: bool, receivers: dict[int, tuple[int, int]]) -> list[Row]:
    rows = []
    for body, player in enumerate(players):
        receiver, step = receivers.get(body, (body, NEVER))
        for scale in player.model.limits:
            limit = scale if limited else math.inf
            rows.append(
                {"body": body, "receiver": receiver, "handover": step, "limit": limit, "scale": scale}
            )
    return rows


def lower(
    players: Sequence[Player], dt: float, limited: bool, handovers: Sequence[Handover]
) -> tuple[tables.Tables, tuple[str, ...]]:
    """Build a game's tables, and the list of causes that its clauses index."""
    expander = _Expander(players, dt)
    pieces: list[Row] = []
    clauses: list[Row] = []
    margins: list[Row] = []
    causes: dict[str, int] = {}
    for player in players:
        for region, sign in ((player.target_region, -1.0), (player.failure_region, 1.0)):
            first = len(clauses)
            for clause in expander.expand(region, sign):
                row = clause._asdict() | {"first": len(pieces), "stop": len(pieces) + len(clause.pieces)}
                row["cause"] = causes.setdefault(clause.cause or "failure", len(causes))
                row["weight"] = clause.weight if math.isfinite(clause.weight) else 1.0
                # No set of stopped bodies matches -1: targets and users' functions always count.
                row["bodies"] = clause.bodies if sign > 0 and clause.bodies else -1
                clauses.append(row)
                pieces.extend(clause.pieces)
                _check_size(len(pieces))
            margins.append({"first": first, "stop": len(clauses)})
    controls = np.cumsum([0, *(len(player.model.controls) for player in players)]).tolist()
    receivers = {expander.index(each.body): (expander.index(each.to), each.step) for each in handovers}
    lowered = tables.Tables(
        dt=dt,
        bodies=records(tables.BODY, list(map(_body, players, expander.states, controls))),
        points=records(tables.POINT, [{"body": body, "ahead": ahead} for body, ahead in expander.points]),
        pieces=records(tables.PIECE, pieces),
        clauses=records(tables.CLAUSE, clauses),
        margins=records(tables.MARGIN, margins).reshape(-1, 2),
        controls=records(tables.CONTROL, _controls(players, limited, receivers)),
        trust=np.array([trust for player in players for trust in player.model.trust]),
    )
    return lowered, tuple(causes)

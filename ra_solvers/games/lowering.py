"""Turns a game's players and regions into the tables that kernels read (see `kernels.tables`)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ra_solvers.checks import InputError, real_number, whole_number
from ra_solvers.games import regions
from ra_solvers.games.compiled import tables
from ra_solvers.games.models import Bicycle, Pedestrian
from ra_solvers.games.regions import Region
from ra_solvers.games.shapes import Box, Disk, HalfPlane, Shape
from ra_solvers.kernels.user_functions import compile_margin, compile_model

if TYPE_CHECKING:
    from ra_solvers.games.game import Game, Player

MAX_PIECES = 20_000  # in a whole game
NEVER = int(tables.FAR)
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


def _records(dtype: np.dtype[Any], rows: list[Row]) -> tables.Records:
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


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


def _shape_fields(shape: Shape, distance: float, dt: float) -> Row:
    if isinstance(shape, Disk):
        kind, first, second = tables.DISK, shape.center, (0.0, 0.0)
        distance += shape.radius
    elif isinstance(shape, HalfPlane):
        kind, first, second = tables.PLANE, shape.point, shape.normal
    elif isinstance(shape, Box):
        kind, first, second = tables.BOX, (shape.x[0], shape.y[0]), (shape.x[1], shape.y[1])
    else:
        raise InputError(f"{shape!r} is not a shape; expected a Disk, Box or HalfPlane")
    values = (*first, *second, dt * shape.velocity[0], dt * shape.velocity[1])
    place = dict(zip(("x", "y", "x2", "y2", "dx", "dy"), values, strict=True))
    return {"kind": kind, "reach": distance, **place}


class _Expander:
    """Expands regions into unions of clauses, and numbers the body points that they use."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.points: dict[tuple[int, float], int] = {}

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
        game = self.game
        if isinstance(region, regions.Where):
            address = compile_margin(region.function, game.state_size).address
            piece = {"kind": tables.CUSTOM_MARGIN, "function": address}
            return [_Clause((piece,), cause=getattr(region.function, "__name__", "margin"))]
        if not isinstance(region, regions.Inside | regions.Near | regions.Collision | regions.Beyond):
            raise InputError(
                f"{region!r} is not a region; wrap a shape in Inside or Near, a function in Where"
            )
        body = game.index(region.player)
        player, bodies, weight = game.players[body], 1 << body, 1.0
        if isinstance(region, regions.Collision):
            other = game.index(region.other)
            if other == body:
                raise InputError(f"{region.player} cannot collide with itself; name two players")
            pair = {"kind": tables.PAIR, "reach": player.radius + game.players[other].radius}
            pieces = [
                {**pair, "point": self._point(body, mine), "other": self._point(other, theirs)}
                for mine in player.disks
                for theirs in game.players[other].disks
            ]
            bodies, cause = bodies | 1 << other, "collision"
        elif isinstance(region, regions.Beyond):
            entry = player.model.entry(region.entry)
            bound = {"kind": tables.BOUND, "point": game.state_slices[body].start + entry}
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
            shape = _shape_fields(region.shape, distance, game.dt)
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


def _controls(game: Game) -> list[Row]:
    receivers = {
        game.index(handover.body): (game.index(handover.to), handover.step) for handover in game.handovers
    }
    rows = []
    for body, player in enumerate(game.players):
        receiver, step = receivers.get(body, (body, NEVER))
        for scale in player.model.limits:
            limit = scale if game.control_limits else math.inf
            rows.append(
                {"body": body, "receiver": receiver, "handover": step, "limit": limit, "scale": scale}
            )
    return rows


def lower(game: Game) -> tuple[tables.Tables, tuple[str, ...]]:
    """Build a game's tables, and the list of causes that its clauses index."""
    expander = _Expander(game)
    pieces: list[Row] = []
    clauses: list[Row] = []
    margins: list[Row] = []
    causes: dict[str, int] = {}
    for player in game.players:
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
    slices = zip(game.players, game.state_slices, game.control_slices, strict=True)
    lowered = tables.Tables(
        dt=game.dt,
        bodies=_records(tables.BODY, [_body(player, x.start, u.start) for player, x, u in slices]),
        points=_records(tables.POINT, [{"body": body, "ahead": ahead} for body, ahead in expander.points]),
        pieces=_records(tables.PIECE, pieces),
        clauses=_records(tables.CLAUSE, clauses),
        margins=_records(tables.MARGIN, margins).reshape(-1, 2),
        controls=_records(tables.CONTROL, _controls(game)),
        trust=np.array([trust for player in game.players for trust in player.model.trust]),
    )
    return lowered, tuple(causes)

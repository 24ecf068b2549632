"""The rules of an episode, held against the game's own rollout and margins."""

import copy
import math
import pickle

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ra_envs
from ra_solvers import (
    Disk,
    Game,
    HalfPlane,
    InputError,
    Inside,
    Model,
    MPCPolicy,
    Near,
    Pedestrian,
    Player,
    read_situation,
)

NORTH = math.pi / 2
PASSING = [7.5, 5, NORTH, 0, 5, 3.75, 35, -NORTH, 0, 5]
EVERYTHING = "strong + bounded + push + wind + actuator + delay:steps=2 + observation + wheelbase + worst"


def still(env):
    return {agent: np.zeros(env.action_space(agent).shape) for agent in env.agents}


def play(env, state, horizon, **actions):
    """Hold the given actions, and zero for the other agents, to the end. Return every step's results."""
    env.reset(seed=0, options={"state": state, "horizon": horizon})
    steps = []
    while env.agents:
        steps.append(env.step(still(env) | actions))
    return steps


@given(st.sampled_from(ra_envs.SCENARIOS), st.integers(0, 2**63 - 1), st.sampled_from([0.02, 0.2, 1.5]))
def test_an_episode_follows_the_game(name, seed, vigour):
    env, random = ra_envs.parallel_env(name), np.random.default_rng(seed)
    game, (start, horizon) = env.game, env.scenario.sample_start(seed)
    env.reset(seed=seed)
    np.testing.assert_array_equal(env.state(), start)
    state, step, reached, stopped = start, 0, {}, {}
    caught = False  # the oncoming car has hit the ego, and stops with it
    while env.agents and not caught:
        actions = {agent: random.normal(0, vigour, zero.shape) for agent, zero in still(env).items()}
        control = np.zeros(game.control_size)
        for agent, action in actions.items():
            for k, value in zip(game.action_controls(agent), action, strict=True):
                if game.owners(step)[k] == game.index(agent):
                    control[k] = value * game.control_scale[k]
        state, step = game.rollout(state, [control], stopped=stopped)[1], step + 1
        margins = game.margins([state], step=step, stopped=stopped)
        observations, _, terminations, truncations, infos = env.step(actions)
        np.testing.assert_allclose(env.state(), state, atol=1e-9)
        for agent in actions:
            target, failure, cause = (values[game.index(agent), 0] for values in margins)
            if failure > 0:
                stopped[agent] = step
            elif target <= 0:
                reached.setdefault(agent, step)
            assert infos[agent] == {
                "target_margin": pytest.approx(target),
                "failure_margin": pytest.approx(failure),
                "reached": agent in reached,
                "cause": game.causes[cause] if failure > 0 else "",
                "cost": float(failure > 0),
                "is_success": agent in reached and failure <= 0,
            }
            assert (terminations[agent], truncations[agent]) == (
                failure > 0,
                failure <= 0 and step == horizon,
            )
        if name == "defensive_driving" and "ego_0" in stopped:
            ahead = np.c_[np.cos(state[[2, 7]]), np.sin(state[[2, 7]])]
            ego, other = state.reshape(2, 1, 5)[..., :2] + np.c_[[0, 2, 4]] * ahead[:, None]
            caught = np.linalg.norm(ego[:, None] - other, axis=-1).min() <= 2 * 1.36
        for agent, observation in observations.items():
            assert observation in env.observation_space(agent)
            seen = read_situation(game, observation)
            np.testing.assert_allclose(seen.state, state, atol=1e-4)
            assert (seen.step, seen.steps_left) == (step, horizon - step)
            assert (set(seen.reached), set(seen.stopped)) == (reached.keys(), stopped.keys())
    trace = env.trace()
    assert (trace.reached_at, trace.failed_at, trace.step, trace.horizon) == (reached, stopped, step, horizon)
    first = trace.until(min(stopped.values(), default=step))
    np.testing.assert_allclose(game.rollout(start, first.controls), first.states, atol=1e-9)
    np.testing.assert_allclose([first.target, first.failure], game.margins(first.states)[:2], atol=1e-9)


@pytest.mark.parametrize(("reward", "bonus", "penalty"), [("sparse", 1, -1), ("shaped", 3, -5)])
def test_a_car_that_reaches_plays_on_and_can_still_fail(reward, bonus, penalty):
    # At 1 m a step it enters the target (y = 38) at step 3, and an obstacle (y = 45.67) at step 11.
    steps = play(ra_envs.parallel_env("obstacle_field", reward=reward), [6, 35.5, NORTH, 0, 10], 40)
    rewards, infos = ([step[part]["car_0"] for step in steps] for part in (1, 4))
    assert [info["reached"] for info in infos] == [False] * 2 + [True] * 9
    assert [info["is_success"] for info in infos] == [False] * 2 + [True] * 8 + [False]
    assert infos[-1]["cause"] == "obstacle"
    progress = 0.1 if reward == "shaped" else 0
    assert rewards == pytest.approx([progress, progress, progress + bonus, *[0] * 7, penalty])


def test_the_start_counts_as_a_step():
    env = ra_envs.parallel_env("obstacle_field", reward="sparse")
    (step,) = play(env, [6, 40, NORTH, 0.6, 5], 9)  # in the target, but past the steering limit
    assert [part["car_0"] for part in step[1:4]] == [-1, True, False]
    assert (env.trace().reached_at, env.trace().failed_at) == ({}, {"car_0": 0})
    steps = play(env, [6, 41.9, NORTH, 0, 5], 2)  # in the target only at the start
    assert [step[1]["car_0"] for step in steps] == [1, 0]
    assert env.trace().reached_at == {"car_0": 0}


def test_a_failed_body_stays_as_an_obstacle():
    env = ra_envs.parallel_env("intersection")
    play(env, [7.5, 0, NORTH, 0, 8, 3.75, 60, -NORTH, 0, 0, 7.5, 29.1], 60, pedestrian_0=[0, -1])
    trace = env.trace()
    assert trace.causes == {"pedestrian_0": "off path", "car_0": "collision"}
    assert trace.failed_at == {"pedestrian_0": 1, "car_0": 29}  # when 0.8 t + 4 + 1.66 passes 28.8
    np.testing.assert_allclose(trace.states[1:, 10:], np.tile([7.5, 28.8], (60, 1)))
    np.testing.assert_allclose(trace.states[[29, 30, 60]][:, [1, 4]], [[23.2, 8], [23.2, 0], [23.2, 0]])


@pytest.mark.parametrize(("handover", "expected"), [(True, [3] * 4 + [-1.5] * 4), (False, [3] * 8)])
def test_the_oncoming_car_changes_hands_at_t_react(handover, expected):
    env = ra_envs.parallel_env("defensive_driving", t_react=4, handover=handover)
    play(env, PASSING, 8, ego_0=[0, 0, 0, -0.25] if handover else [0, 0], oncoming_0=[0, 0.5])
    assert env.trace().controls[:, 3].tolist() == expected


def test_a_car_handed_to_an_ego_that_has_failed_coasts():
    env = ra_envs.parallel_env("defensive_driving", t_react=8)
    play(env, PASSING, 10, ego_0=[1, 0, 0, -1], oncoming_0=[0, 0.5])
    assert env.trace().failed_at["ego_0"] < 8
    assert env.trace().controls[:, 3].tolist() == [3] * 8 + [0] * 2


@pytest.mark.parametrize(("t_react", "ego_fails"), [(2, True), (3, False)])
def test_the_ego_answers_for_the_oncoming_car_only_after_t_react(t_react, ego_fails):
    env = ra_envs.parallel_env("defensive_driving", t_react=t_react)
    play(env, [*PASSING[:-1], 1.5], 10, ego_0=[0, 0, 0, -1], oncoming_0=[0, -1])  # rolls backward at step 3
    assert env.trace().failed_at["oncoming_0"] == 3
    assert env.trace().causes.get("ego_0") == ("oncoming_0 speed limit" if ego_fails else None)


@pytest.mark.parametrize(("limits", "expected"), [(True, [-1, 6]), (False, [-2, 18])])
def test_actions_are_clipped_only_where_there_are_limits(limits, expected):
    env = ra_envs.parallel_env("obstacle_field", control_limits=limits)
    play(env, [0, 0, 0, 0, 5], 1, car_0=[-2, 3])
    assert env.trace().controls.tolist() == [expected]


def test_a_state_that_overflows_is_a_failure_and_nothing_returned_is_infinite():
    env = ra_envs.parallel_env("obstacle_field", control_limits=False)
    (step,) = play(env, [0, 0, 0, 0, 5], 9, car_0=[0, 1e308])
    assert step[4]["car_0"]["cause"] == "diverged"
    assert step[0]["car_0"] in env.observation_space("car_0")
    assert np.isfinite(env.trace().controls).all()


def test_a_reward_function_sees_each_transition():
    seen = []
    env = ra_envs.parallel_env(
        "obstacle_field", reward=lambda t: seen.append(t) or t.next_state[1] - t.state[1]
    )
    steps = play(env, [6, 36.5, NORTH, 0, 10], 3, car_0=[0, 0.5])
    assert [step[1]["car_0"] for step in steps] == pytest.approx([1, 1.03, 1.06])
    assert [(t.step, t.reached_now, t.action[1]) for t in seen] == [
        (1, False, 0.5),
        (2, True, 0.5),
        (3, False, 0.5),
    ]
    assert [t.info for t in seen] == [step[4]["car_0"] for step in steps]
    with pytest.raises(InputError, match="reward function's result is nan"):
        play(ra_envs.parallel_env("obstacle_field", reward=lambda _: math.nan), [0, 0, 0, 0, 5], 3)


def test_seeds_choose_a_sequence_of_episodes():
    def starts(seed):
        env = ra_envs.parallel_env("obstacle_field")
        return [tuple(env.reset(seed=each)[0]["car_0"]) for each in (seed, None, None)]

    assert starts(7) == starts(np.int64(7))
    assert len({*starts(7), *starts(8), *starts(7 + 2**32), *starts(None), *starts(None)}) == 15


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("form", ["parallel", "aec", "gymnasium"])
def test_a_copy_taken_after_rendering_continues_identically(form, duplicate):
    settings = {"disturbance": EVERYTHING, "render_mode": "rgb_array"}
    env, step = {
        "parallel": (ra_envs.parallel_env, lambda e: e.step({a: [0.1, 0.3] for a in e.agents})),
        "aec": (ra_envs.env, lambda e: (e.step(None if e.last()[2] else [0.1, 0.3]), e.last())),
        "gymnasium": (
            lambda _, **k: gymnasium.make("ra_envs/Intersection-v0", **k),
            lambda e: e.step([0, 0.3]),
        ),
    }[form]
    env = env("intersection", **settings)
    env.reset(seed=5)
    step(env), step(env), env.render()

    def rest(each):
        return [step(each), step(each), each.render(), vars(each.unwrapped.trace()), each.reset()]

    twin = duplicate(env)
    np.testing.assert_equal(rest(env), rest(twin))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"oncoming_0": [0, math.nan]}, r"oncoming_0's action is \[0.0, nan\]"),
        ({"ego_0": [0, 0, math.inf, 0]}, "ego_0's action is .* not NaN or inf"),
        ({"ego_0": [0, 0]}, r"ego_0's action has shape \(2,\); expected numbers of shape \(4,\)"),
        ({"oncoming_0": 0.5}, r"has shape \(\)"),
        ({"oncoming_0": [[0, 0]]}, r"has shape \(1, 2\)"),
        ({"oncoming_0": ["0", "1"]}, r"oncoming_0's action is \['0', '1'\]"),
        ({"oncoming_0": [0, [1]]}, "oncoming_0's action is"),
        ({"oncoming_0": None}, "oncoming_0's action is None"),
        ({"oncoming_0": ...}, "the action of oncoming_0 is missing"),
        ({"ego": [0, 0]}, "unknown agent 'ego'. Did you mean 'ego_0'"),
    ],
)
def test_a_refused_step_names_its_cause_and_changes_nothing(change, message):
    env = ra_envs.parallel_env("defensive_driving", disturbance=EVERYTHING)
    env.reset(seed=0)
    twin, good = copy.deepcopy(env), {"ego_0": [0.1] * 4, "oncoming_0": [0.1] * 2}
    with pytest.raises(InputError, match=message):
        env.step({agent: action for agent, action in (still(env) | change).items() if action is not ...})
    for _ in range(3):
        np.testing.assert_equal(env.step(good), twin.step(good))


def test_a_turn_is_refused_when_it_is_taken():
    env = ra_envs.env("intersection")
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"car_0's action\[1\] is nan"):
        env.step([0, math.nan])
    assert env.agent_selection == "car_0"


@pytest.mark.parametrize(
    ("make", "actions"),
    [
        (ra_envs.parallel_env, [{"car_0": [0, 0]}]),
        (ra_envs.env, [[0, 0], None]),
        (lambda _, **k: gymnasium.make("ra_envs/ObstacleField-v0", **k).unwrapped, [[0, 0]]),
    ],
)
def test_steps_outside_an_episode_are_refused(make, actions):
    env = make("obstacle_field", horizon=1)
    with pytest.raises(InputError, match="before reset"):
        env.step(actions[0])
    env.reset(seed=0)
    for action in actions:
        env.step(action)
    with pytest.raises(InputError, match="after the episode ended"):
        env.step(actions[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seed": -1}, "seed is -1"),
        ({"seed": 2**63}, "seed is 9223372036854775808"),
        ({"seed": 1, "options": {"state": [0, 0]}}, "expected length 5"),
        ({"options": {"state": [0, 0, 0, 0, math.nan]}}, "v is NaN"),
        ({"options": {"state": [0] * 5, "horizon": 0}}, "horizon is 0"),
        ({"options": [1]}, "expected a dict"),
    ],
)
def test_a_refused_reset_leaves_the_episode_running(arguments, message):
    env = ra_envs.parallel_env("obstacle_field", disturbance="mild")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match=message):
        env.reset(**arguments)
    np.testing.assert_equal(env.step(still(env)), twin.step(still(twin)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"disturbence": "mild"}, "unknown option 'disturbence'. Did you mean 'disturbance'"),
        ({"t_reakt": 3}, "Did you mean 't_react'"),
        ({"reward": "spars"}, "Did you mean 'sparse'"),
        ({"render_mode": "rgb"}, "unknown render_mode"),
        ({"horizon": 2001}, "horizon is 2001"),
        ({"control_limits": "no"}, "control_limits: found 'no'"),
        ({"agent": "ego"}, "Did you mean 'ego_0'"),
        ({"others": "human"}, "unknown policy 'human'"),
        ({"others": {"ego_0": "tc"}}, "the agent that you drive"),
        ({"others": 3}, "oncoming_0's policy is 3"),
    ],
)
def test_a_mistake_in_the_constructor_is_an_error(options, message):
    from ra_envs.envs.single import ReachAvoidEnv

    with pytest.raises(InputError, match=message):
        ReachAvoidEnv("defensive_driving", **options)


def test_by_default_planners_drive_the_others():
    env = gymnasium.make("ra_envs/Intersection-v0", agent="pedestrian_0").unwrapped
    env.reset(seed=0)
    while not env.step([0, 0])[3]:
        pass
    assert (env.trace().reached_at.keys(), env.trace().failed_at) == ({"car_0", "car_1"}, {})


def glide(state, control):
    return state[2], 0.0, control[0]


def test_a_game_of_ones_own_is_played_and_copied():
    rock, wall = Disk((9, 0), 1), HalfPlane((0, 5), (0, 1))
    model = Model(glide, ["px", "py", "v"], ["a"], [2], speed="v")
    sled = Player("sled", model, target=Inside("sled", Disk((4, 0), 0.5)), failure=Near("sled", rock))
    walker = Player("walker", Pedestrian(), target=Inside("walker", rock), failure=Near("walker", wall))
    env = ra_envs.parallel_env(Game([sled, walker]), start=([0, 0, 4, 0, 1], [0, 0, 4, 0, 2]), horizon=30)
    env.reset(seed=0)
    env = pickle.loads(pickle.dumps(env))
    while env.agents:
        env.step(still(env))
    trace = env.trace()
    assert (trace.reached_at, trace.failed_at["sled"] in (20, 21)) == ({"sled": 9}, True)
    assert 1 < trace.states[0, 4] < 2
    assert env.scenario.scenery.obstacles == (rock,)  # the wall is no obstacle to the sled
    with pytest.raises(InputError, match="no start or horizon"):
        ra_envs.parallel_env(env.game)


@pytest.mark.parametrize("ego_steering", [0.0, 0.6], ids=["hit while driving", "hit after it has failed"])
def test_the_oncoming_car_stops_at_the_ego_and_has_not_failed(ego_steering):
    env = ra_envs.parallel_env("defensive_driving", handover=False)
    env.reset(options={"state": [5.7, 5, np.pi / 2, ego_steering, 0, 5.7, 25, -np.pi / 2, 0, 10]})
    while env.agents:
        *_, truncated, infos = env.step({agent: [0, 0] for agent in env.agents})
    trace = env.trace()
    hit = trace.reached_at["oncoming_0"]
    assert hit == 10  # the front disks are 12 m apart, and touch at 2.72 m
    assert trace.causes == {"ego_0": "steering limit" if ego_steering else "collision"}
    assert truncated["oncoming_0"]
    assert infos["oncoming_0"]["is_success"]
    assert (trace.states[hit:, 6] == trace.states[hit, 6]).all()
    assert (trace.failure[1, hit:] == trace.failure[1, hit]).all()


@pytest.mark.parametrize("make", [ra_envs.parallel_env, ra_envs.env])
def test_setting_max_cycles_sets_the_horizon(make):
    env = make("obstacle_field")
    env.max_cycles = 7
    env.reset(seed=0)
    assert env.trace().horizon == env.max_cycles == 7


def test_the_listed_pushes_are_those_that_happen():
    env = ra_envs.parallel_env("intersection", disturbance="push:distance=0.01,agent=pedestrian_0")
    env.reset(seed=2**62 + 3)
    [(agent, step, shift)] = env.pushes()
    for _ in range(step):
        env.step({each: [0, 0] for each in env.agents})
    walked = env.trace().states[:, env.game.state_slices[env.game.index(agent)]]
    np.testing.assert_allclose(walked[-2:] - walked[0], [[0, 0], shift], atol=1e-12)


def test_the_default_opponent_searches_locally():
    local = MPCPolicy(ra_envs.make_game("defensive_driving"), "oncoming_0", search="local")
    default, given = (gymnasium.make("ra_envs/DefensiveDriving-v0", **o) for o in ({}, {"others": local}))
    for env in (default, given):
        env.reset(seed=0)
        for _ in range(3):
            env.step(np.zeros(4, np.float32))
    np.testing.assert_array_equal(default.unwrapped.state(), given.unwrapped.state())

"""The Gymnasium environment, and policies put back into `run`."""

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from support import from_file, normal

from rsma_link import Environment, InputError, Scenario, run

SMALL = Scenario(drops=1, slots=24, warmup_slots=4, schemes="rsma", link={"phy": "abstract"})
KINDS = {
    "window": {"horizon_slots": 4},
    "delay": {"traffic": {"model": "poisson", "rate_mbps": 4}},
    "deadline": {
        "traffic": {"model": "poisson", "rate_mbps": 7, "deadline_ms": 3},
        "link": {"harq_retransmissions": 1, "feedback_delay_slots": 1},
    },
}


def policy(observation):
    return 1 / (1 + np.exp(-observation @ [-0.3, -0.1, 0.2, 0.5, 0.5, 0.5, -20, 1]))


def episode(env, seed=None, act=policy):
    """The observations, the rewards, and each user's delivered bits."""
    observations, rewards, bits, truncated = [env.reset(seed=seed)[0]], [], 0, False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(act(observations[-1]))
        assert observation in env.observation_space and not terminated
        observations.append(observation)
        rewards.append(reward)
        bits += info["delivered_bits"]
    return np.array(observations), np.array(rewards), bits


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_gymnasiums_checker_finds_nothing(kind):
    check_env(Environment(SMALL.replace(**KINDS[kind])), skip_render_check=True)


def test_a_seed_replays_an_episode_and_the_next_reset_gives_the_next_drop():
    env = Environment(SMALL.replace(**KINDS["deadline"]))
    first, second, again, other = (episode(env, seed) for seed in (7, None, 7, 8))
    for a, b in zip(first, again):
        np.testing.assert_array_equal(a, b)
    assert len(first[1]) == 24
    assert not np.array_equal(first[0], second[0]) and not np.array_equal(first[0], other[0])
    assert first[0].any((0, 1)).all()  # every feature says something


@pytest.mark.parametrize("kind", KINDS)
def test_a_policy_gives_the_same_figures_in_run_and_its_rewards_add_up_to_one_of_them(kind):
    scenario = SMALL.replace(**KINDS[kind])
    env = Environment(scenario)
    observations, rewards, bits = episode(env, seed=5)
    schedulers = {"agent": env.as_scheduler(policy)}
    ran = run(scenario.replace(seed=5, schemes=[]), schedulers=schedulers, workers=1, progress=False)
    pd.testing.assert_frame_equal(env.results().users, ran.users)
    assert bits / (24 * 1728) == pytest.approx(ran.users.throughput.to_numpy())

    if kind == "window":
        expected = 24 * ran.summary.window_throughput.item()
    elif kind == "deadline":
        expected = -ran.users.packets_dropped.sum()
    else:
        expected = -1728 * observations[1:, :, env.features.index("backlog")].sum() / (4 * 2000)
    assert rewards.sum() == pytest.approx(expected, rel=1e-5) and expected != 0


@pytest.mark.parametrize("scheme", ["rsma", "sdma"])
def test_the_weights_decide_who_is_served(scheme):
    bits = episode(Environment(SMALL, scheme), act=lambda observation: [0, 0, 1, 0])[2]
    assert bits[2] > 0 and bits.sum() == bits[2]


@pytest.mark.parametrize("action", [[1, 1], [1, -1, 1, 1], [np.nan] * 4, "all", None])
def test_an_action_that_is_not_a_weight_for_each_user_is_refused(action):
    env = Environment(SMALL)
    with pytest.raises(InputError, match="call reset"):
        env.step(action)
    env.reset()
    with pytest.raises(InputError, match="4 finite weights"):
        env.step(action)


def test_environments_that_were_given_no_seed_differ_and_say_which_they_took():
    first, second = Environment(SMALL, render_mode=None), Environment(SMALL)
    observations = episode(first)[0]
    assert not np.array_equal(observations, episode(second)[0])
    np.testing.assert_array_equal(episode(second, first.results().info["scenario"]["seed"])[0], observations)
    with pytest.raises(InputError, match="render_mode must be None"):
        Environment(SMALL, render_mode="human")


@pytest.mark.parametrize("shape", [(999, 4, 2), (999, 1, 4, 2)], ids=["slots", "samples"])
def test_a_seed_says_where_a_file_of_channels_starts_and_the_file_is_not_read_again(tmp_path, shape):
    axes = "slot,user,antenna" if len(shape) == 3 else "sample,slot,user,antenna"
    channel = from_file(tmp_path, normal(np.random.default_rng(0), *shape), axes)
    scenario = SMALL.replace(channel=channel, csit={"error_ratio": 0}, seed=2)
    env = Environment(scenario)
    channel["path"].unlink()
    starts = [env.reset(seed=seed)[0][:, 0].tobytes() for seed in (1, 2, 3, 1)]
    assert len(set(starts)) == 3 and starts[0] == starts[3]
    assert "Another seed" in scenario._notes[-1]  # `run` plays the file from its start

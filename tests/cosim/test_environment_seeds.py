"""Environments are seeded as Gymnasium and PettingZoo document it."""

import copy

import pytest
from gymnasium.vector import SyncVectorEnv

import cosim


@pytest.fixture
def noisy(small_scenario):
    errors = {"pv": {"std_percent": 20.0}, "validation_samples": 0}
    return small_scenario | {"uncertainty": errors, "tso": {"region_every_minutes": 0}}


@pytest.fixture(params=["market", "bidder"])
def env(request, noisy):
    return cosim.market_env(noisy, ["pv"]) if request.param == "market" else cosim.bidder_env(noisy, "pv")


def seed_of(env, seed=None):
    info = env.reset(seed=seed)[1]
    return info.get("pv", info)["seed"]


@pytest.mark.slow
def test_one_seed_fixes_the_episodes_after_it(env):
    first, again, neighbour = ([seed_of(env, seed), seed_of(env), seed_of(env)] for seed in (4, 4, 5))
    assert first == again
    assert (first[0], neighbour[0]) == (4, 5)
    assert len({*first, *neighbour}) == 6


def test_unseeded_copies_go_their_own_ways(env):
    assert len({seed_of(copy.deepcopy(env)) for _ in range(3)}) == 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, None])
def test_a_vector_environment_repeats_no_episode(noisy, seed):
    envs = SyncVectorEnv([lambda: cosim.bidder_env(noisy, "pv")] * 2)
    assert len({*envs.reset(seed=seed)[1]["seed"], *envs.reset()[1]["seed"], *envs.reset()[1]["seed"]}) == 6


@pytest.mark.slow
def test_an_episode_is_the_run_with_its_seed(noisy):
    env = cosim.bidder_env(noisy, "pv", overrides={"seed": 7})
    assert seed_of(env) == 7
    accounts = cosim.run(noisy, overrides={"seed": seed_of(env)}).tables["agents"].query("agent == 'pv'")
    twin = copy.deepcopy(env)
    for player in (env, twin):
        assert [player.step([0.0, 1.0])[4]["payment_eur"] for _ in range(4)] == list(accounts.payment_eur)

import pytest

from resqueue_cli import check, size
from resqueue_cli.sizing.approach import Aim
from resqueue_cli.sizing.size import size_for
from support import SLOW_BURSTS, build, case, codes, column, discrete, poisson, single

SMALL, LARGE = "gaussian-too-small", "gaussian-too-large"
RARE_GIANT = {
    "target": {"loss": 1e-4},
    "classes": {
        "web": {"arrivals": poisson(1e4), "service": 1, "demand": {"a": 1}},
        "giant": {"arrivals": poisson(1e-3), "service": 1, "demand": {"a": 1000}},
    },
}


@pytest.mark.parametrize("thorough", [True, False])
@pytest.mark.parametrize(
    ("system", "due"),
    [
        (case("three-channels-mmpp"), set()),
        (case("count-and-volume"), set()),
        (case("three-channels-rare"), {SMALL}),
        (case("heavy-volumes"), {SMALL}),
        (case("shared-pool"), {LARGE}),
        (build(RARE_GIANT), {SMALL}),
        (single(poisson(1, batch=discrete([1, 500], [0.995, 0.005]))), {SMALL}),
        (
            single(SLOW_BURSTS | {"rates": [10, 600], "generator": [[-0.05, 0.05], [5, -5]]}),
            {SMALL},
        ),
        (single(poisson(1e-5), volume=100), {LARGE}),
    ],
)
def test_clear_cases(system, due, thorough):
    target = Aim().at(system, thorough)
    assert codes(size_for(system, target)) == due


def test_the_message_names_channel_size_and_flag():
    (notice,) = size(case("three-channels-rare")).warnings
    for words in (
        "first about 17 times",
        "second about 9 times",
        "third about 30",
        "--method exact",
    ):
        assert words in notice.message


def test_strict_fails_only_when_too_small():
    ample = {"uploads": 1e4}
    assert check(case("heavy-volumes"), capacities=ample).ok
    assert check(case("heavy-volumes"), capacities=ample, strict=True).failures == (SMALL,)
    assert check(case("heavy-volumes"), capacities=ample, strict=True, method="exact").ok
    assert check(case("shared-pool"), capacities={"cpu": 999, "memory": 999}, strict=True).ok


def test_the_exact_gate_agrees_with_the_exact_size():
    system = case("shared-pool", **{"target.method": "exact"})
    volumes = dict(zip(system.users, column(size(system).channels, "volume"), strict=True))
    result = check(system, capacities=volumes)
    assert result.ok
    assert max(column(result.channels, "overflow")) <= 5e-4
    assert not check(system.with_load(1.002 * result.headroom), capacities=volumes).ok
    assert check(system.with_load(result.headroom), capacities=volumes).ok
    assert not check(system, capacities=volumes | {"cpu": volumes["cpu"] - 1}).ok

"""Input that is legal, and probably not what was meant."""

import pytest

from support import EXAMPLES

POOL = EXAMPLES / "vm-pool.yaml"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--min-headroom 20%", "write 1.2"),
        ("--set load=+50%", "1.5 for that much more"),
        ("--set method=exact", "target.method"),
    ],
)
def test_a_gate_refuses(cli, options, said):
    outcome = cli("check", POOL, *options.split())
    assert outcome.code == 2 and said in outcome.err


@pytest.mark.parametrize(
    ("options", "said"), [("--min-headroom 0.2", "write 1.2"), ("--loss 99.9%", "loss is 0.001")]
)
def test_a_gate_warns(cli, options, said):
    (warning, *_) = cli("check", POOL, *options.split(), "--json").json["warnings"]
    assert warning["code"] == "suspect-input" and said in warning["message"]


@pytest.mark.parametrize(
    ("name", "is_slip"), [("memroy", True), ("Memory", True), ("memory2", False), ("gpu", False)]
)
def test_a_misspelt_channel(cli, saved, name, is_slip):
    outcome = cli("size", saved(POOL.read_text().replace("memory: 128", f"{name}: 128")))
    assert ("[suspect-input]" in outcome.err) == is_slip


def test_the_unit_of_durations(cli, saved):
    rows = "".join(f"{3600 * n},2\n" for n in range(1000))
    hours = cli("replay", saved("start,Hours\n" + rows, "a.csv"), "--duration", "Hours", "--json")
    assert hours.json["channels"][0]["quantiles"]["0.5"] == 2
    nanoseconds = saved("start,duration\n" + rows.replace(",2", ",2e9"), "b.csv")
    assert "[suspect-input]" in cli("replay", nanoseconds).err


def test_a_log_given_as_a_model(cli):
    assert "resqueue fit" in cli("size", EXAMPLES / "requests.csv").err

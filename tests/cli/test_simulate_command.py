import csv

import numpy as np
import pytest

from support import CASES, event_loop, one_class, poisson

POOL = CASES / "shared-pool.yaml"


def test_the_log_holds_the_requests_that_were_counted(cli, tmp_path):
    arguments = ("simulate", POOL, "--arrivals", "2e5", "--seed", 3, "--json")
    result = cli(*arguments, "--trace-out", tmp_path / "log.csv").json
    assert result == cli(*arguments).json
    header, *rows = csv.reader((tmp_path / "log.csv").read_text().splitlines())
    assert header == ["arrival", "duration", "class", "cpu", "memory"]
    assert sum(row[2] == "jobs" for row in rows) == result["classes"][1]["arrivals"]
    arrival, duration, *demands = np.array([row[:2] + row[3:] for row in rows], float).T
    assert len(arrival) == result["arrivals"]
    assert (np.diff(arrival) >= 0).all()
    assert duration @ demands[0] / arrival[-1] == pytest.approx(result["channels"][0]["mean"], 0.01)
    lost = event_loop(arrival, arrival + duration, np.transpose(demands).tolist(), [80, 200])
    capacities = ("--finite", "--capacity", "cpu=80", "--capacity", "memory=200")
    refused = sum(c["refused"] for c in cli(*arguments, *capacities).json["classes"])
    # The log lacks what was under way at the start of each replication.
    assert len(lost) == pytest.approx(refused, rel=0.1)


@pytest.mark.parametrize("finite", [[], ["--finite"]])
def test_tables_fit_80_columns(cli, finite):
    outcome = cli("simulate", POOL, "--arrivals", "1e4", *finite)
    assert outcome.code == 0
    assert max(map(len, outcome.out.splitlines())) <= 80
    assert "--arrivals" in outcome.err


def test_no_loss_is_shown_as_a_bound(cli, saved):
    model = saved(one_class(poisson(1)))
    out = cli("simulate", model, "--arrivals", "1e4", "--finite", "--capacity", "a=99").out
    assert "< " in out
    assert "none seen" in out


def test_the_model_is_not_overwritten_by_its_log(cli, saved):
    model = saved(one_class(poisson(1)))
    before = model.read_text()
    assert cli("simulate", model, "--trace-out", model).code == 2
    assert model.read_text() == before

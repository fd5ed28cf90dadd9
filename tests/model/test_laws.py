import numpy as np
import pytest
from scipy import integrate, stats

from support import discrete, poisson, single

PAIRS = [
    ({"law": "exponential", "rate": 4}, stats.expon(scale=0.25)),
    ({"law": "gamma", "shape": 0.5, "rate": 0.5}, stats.gamma(0.5, scale=2)),
    ({"law": "gamma", "shape": 0.2, "scale": 3}, stats.gamma(0.2, scale=3)),
    ({"law": "gamma", "mean": 6, "cv": 0.5}, stats.gamma(4, scale=1.5)),
    ({"law": "erlang", "k": 3, "mean": 6}, stats.erlang(3, scale=2)),
    ({"law": "erlang", "k": 3, "rate": 2}, stats.erlang(3, scale=0.5)),
    ({"law": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
    ({"law": "lognormal", "mu": -1, "sigma": 0.7}, stats.lognorm(0.7, scale=np.exp(-1))),
    ({"law": "lognormal", "mean": 2, "cv": 1}, stats.lognorm(np.log(2) ** 0.5, scale=2**0.5)),
    ({"law": "lognormal", "median": 2, "p99": 2 * np.e}, stats.lognorm(1 / 2.326347874041, 0, 2)),
    ({"law": "weibull", "shape": 0.8, "scale": 2}, stats.weibull_min(0.8, scale=2)),
    ({"law": "weibull", "shape": 40, "scale": 2}, stats.weibull_min(40, scale=2)),
    ({"law": "pareto", "shape": 4.5, "minimum": 2}, stats.pareto(4.5, scale=2)),
    ({"law": "hyperexponential", "probabilities": [0.5, 0.5], "means": [1, 1]}, stats.expon()),
    ({"law": "geometric", "p": 0.2}, stats.geom(0.2)),
    ({"law": "geometric", "p": 0.002, "start": 0}, stats.geom(0.002, loc=-1)),
    ({"law": "poisson", "mean": 3}, stats.poisson(3)),
    ({"law": "binomial", "n": 12, "p": 0.3}, stats.binom(12, 0.3)),
    (discrete([8, 1, 2], [0.1, 0.6, 0.3]), stats.rv_discrete(values=([1, 2, 8], [0.6, 0.3, 0.1]))),
    (
        {"law": "empirical", "values": [3, 1, 3, 3]},
        stats.rv_discrete(values=([1, 3], [0.25, 0.75])),
    ),
    ({"law": "scipy", "name": "triang", "parameters": {"c": 0.3}}, stats.triang(0.3)),
    ({"law": "scipy", "name": "nbinom", "parameters": {"n": 3, "p": 0.4}}, stats.nbinom(3, 0.4)),
]
each_law = pytest.mark.parametrize(
    ("written", "reference"), PAIRS, ids=[p[0]["law"] for p in PAIRS]
)


def law_of(written):
    return single(poisson(1), written).classes[0].service


@each_law
def test_moments_and_survival_match_scipy(written, reference):
    law = law_of(written)
    points = reference.mean() * np.array([0, 0.1, 0.5, 1, 1.7, 4])
    assert (law.mean, law.variance) == pytest.approx((reference.mean(), reference.var()))
    assert law.survival(points) == pytest.approx(reference.sf(points), rel=1e-9, abs=1e-14)


@each_law
def test_stop_loss_is_the_area_under_the_tail(written, reference):
    law = law_of(written)
    for x in law.mean * np.array([0, 0.45, 1.05]):
        if hasattr(reference, "pmf"):
            values = np.arange(30_000)
            area = np.maximum(values - x, 0) @ reference.pmf(values)
        else:
            area = reference.mean() - integrate.quad(reference.sf, 0, x, epsabs=1e-12)[0]
        assert law.stop_loss(np.array([x]))[0] == pytest.approx(area, rel=1e-7, abs=1e-9)


@each_law
def test_samples_follow_the_law(written, reference):
    count = 100_000
    draws = law_of(written).sample(np.random.default_rng(1), count)
    for x in reference.ppf([0.05, 0.3, 0.6, 0.9, 0.995]):
        due = reference.cdf(x)
        assert abs((draws <= x).mean() - due) <= 4.5 * np.sqrt(due * (1 - due) / count) + 1e-12


@pytest.mark.parametrize(
    ("values", "span"), [([4, 6], 2), ([0.1, 0.25], 0.05), (["1/3", 2], 1 / 3), ([np.pi, 1], None)]
)
def test_span_is_the_common_step(values, span):
    found = law_of({"law": "empirical", "values": values}).span
    assert (found and float(found)) == span

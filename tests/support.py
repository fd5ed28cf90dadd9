"""What the tests share: reference cases, ways to build a system, and strategies."""

import json
import sys
from pathlib import Path

from hypothesis import strategies as st

import resqueue_cli
from resqueue_cli.spec.document import Document

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
CASES = ROOT / "tests" / "cases"
# Computed independently of this package: by other numerical methods, and by simulation.
EXPECTED = json.loads((CASES / "expected.json").read_text())
COMMAND = str(Path(sys.executable).parent / "resqueue")

SLOW_BURSTS = {"process": "mmpp", "rates": [5, 25], "generator": [[-0.1, 0.1], [0.4, -0.4]]}


def case(name, **overrides):
    return resqueue_cli.load(CASES / f"{name}.yaml", overrides)


def build(model):
    """A system from YAML text or from plain data."""
    return Document.parse(model if isinstance(model, str) else json.dumps(model), "m.yaml").system()


def exponential(mean):
    return {"law": "exponential", "mean": mean}


def poisson(rate, **more):
    return {"process": "poisson", "rate": rate, **more}


def renewal(interval):
    return {"process": "renewal", "interval": interval}


def discrete(values, probabilities):
    return {"law": "discrete", "values": values, "probabilities": probabilities}


def one_class(arrivals, service=None, volume=1, loss=1e-3):
    """The data of a model with one class and one channel, both called `a`."""
    request = {"service": exponential(1) if service is None else service, "volume": volume}
    return {"target": {"loss": loss}, "arrivals": arrivals, "classes": {"a": request}}


def single(*args, **kwargs):
    return build(one_class(*args, **kwargs))


def column(items, field):
    return [getattr(item, field) for item in items]


sizes = st.floats(0.05, 20)
laws = st.one_of(
    sizes,
    st.builds(exponential, sizes),
    st.builds(lambda m, cv: {"law": "gamma", "mean": m, "cv": cv}, sizes, st.floats(0.05, 3)),
    st.builds(lambda m, cv: {"law": "lognormal", "mean": m, "cv": cv}, sizes, st.floats(0.05, 3)),
    st.builds(lambda a, w: {"law": "uniform", "low": a, "high": a + w}, sizes, sizes),
    st.builds(lambda a, m: {"law": "pareto", "shape": a, "minimum": m}, st.floats(2.5, 9), sizes),
    st.builds(lambda v: {"law": "empirical", "values": v}, st.lists(sizes, min_size=1, max_size=4)),
)
processes = st.one_of(
    st.builds(poisson, sizes),
    st.builds(poisson, sizes, batch=st.integers(1, 5)),
    st.builds(renewal, laws),
    st.builds(
        lambda r, a, b: {"process": "mmpp", "rates": r, "generator": [[-a, a], [b, -b]]},
        *(st.lists(sizes, min_size=2, max_size=2), sizes, sizes),
    ),
    st.builds(
        lambda p, q, intervals: {
            "process": "markov_renewal",
            "transitions": [[1 - p, p], [q, 1 - q]],
            "intervals": intervals,
        },
        *(st.floats(0.05, 1), st.floats(0.05, 1), st.lists(laws, min_size=2, max_size=2)),
    ),
)


@st.composite
def models(draw, arrivals=processes):
    demands = st.dictionaries(st.sampled_from("xyz"), laws, min_size=1)
    count = draw(st.integers(1, 3))
    classes = {
        f"c{i}": {"probability": 1 / count, "service": draw(laws), "demand": draw(demands)}
        for i in range(count)
    }
    return {"target": {"loss": 1e-3}, "arrivals": draw(arrivals), "classes": classes}

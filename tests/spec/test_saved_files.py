import json

import pytest
import yaml

CLEAN = """\
# Café, 2 × rack
target: {loss: 0.001}
arrivals:
  process: mmpp
  rates: [40, 80]
  generator:
    - [-30, 30]
    - [90, -90]
classes:
  café:
    service: {law: exponential, mean: 2}
    demand: {cpu: 2}
"""
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "trailing tabs": CLEAN.replace("\n", "\t \t\n"),
    "tab-indented json": json.dumps(yaml.safe_load(CLEAN), indent="\t"),
    "capitals": CLEAN.replace("mmpp", "MMPP").replace("exponential", "Exponential"),
    "quoted numbers": CLEAN.replace("40", '"40"').replace("0.001", "'1e-3'"),
    "non-breaking spaces": CLEAN.replace(" ", "\xa0"),
    "minus sign": CLEAN.replace("[-", "[−").replace(" -9", " −9"),
    "document marks": f"---\n{CLEAN}...\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(cli, saved, name):
    found = cli("moments", saved(SAVED[name]), "--json").json
    assert found | {"warnings": []} == cli("moments", saved(CLEAN), "--json").json


@pytest.mark.parametrize(
    ("name", "encoding"), [("сервер", "cp1251"), ("核心", "utf-8"), ("خادم", "utf-16")]
)
def test_names_in_any_script(cli, saved, name, encoding):
    text = CLEAN.split("\n", 1)[1].replace("café", name).encode(encoding)
    assert cli("moments", saved(text), "--json").json["classes"][0]["name"] == name


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25))
CLASSES = "arrivals: {process: poisson, rate: 1}\nclasses:\n"
OVER = {
    "10 MB": lambda: "#" * 10_000_001,
    "deeper than 32": lambda: "classes: " + "[" * 100_000,
    "cyclic": lambda: "classes: &a {b: *a}",
    "500,000 nodes": lambda: LAUGHS,
    "10,000 classes": lambda: CLASSES + "".join(f"  c{n}: 1\n" for n in range(10_001)),
    "500 states": lambda: f"arrivals: {{process: mmpp, generator: {[[0]] * 501}}}",
    "limit of 2,000": lambda: (
        CLASSES + f"  a: {{service: 1, demand: {dict.fromkeys(range(2001), 1)}}}"
    ),
}


@pytest.mark.parametrize("words", OVER)
def test_limits(cli, saved, words):
    outcome = cli("moments", saved(OVER[words]()))
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err

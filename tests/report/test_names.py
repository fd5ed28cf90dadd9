import csv
import io
import os
import subprocess
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from resqueue_cli.report.text import visible
from support import COMMAND, PAPER, poisson

NAMES = [
    *("[bold]x[/]", "a|b", "<x>&", "$x^$", "::error", "a\n::error::b", "\x1b[31mred", "=cmd()"),
    *(":smile:", "_a", "long " * 15 + "::error::x", "##[error]x", "]]>"),
]


@pytest.fixture(params=NAMES, ids=ascii)
def named(request, saved):
    name = request.param
    model = {
        "name": name,
        "target": {"loss": 1e-6},
        "arrivals": poisson(1),
        "classes": {name: {"service": 1, "volume": 1}},
        "channels": {name: {"capacity": 1, "unit": name}},
    }
    return name, saved(model)


def test_in_tables_and_annotations(cli, named):
    name, path = named
    outcome = cli("check", path, "--format", "github")
    lines = [line.strip() for line in (outcome.out + outcome.err).splitlines()]
    commands = [line.split()[0] for line in lines if line.startswith("::") or "##[" in line]
    assert commands == ["::error", "::warning"]
    assert "\x1b" not in outcome.out + outcome.err
    if len(name) < 20 and "#" not in name:
        assert f"FAIL {visible(name)}:" in outcome.out


def test_in_data(cli, named, tmp_path):
    name, path = named
    result = cli("check", path, "--json", "--junit", tmp_path / "r.xml").json
    assert result["channels"][0]["name"] == name
    assert (
        ElementTree.parse(tmp_path / "r.xml").find(".//testcase").get("name")
        == f"channel {visible(name)}"
    )
    [row] = csv.DictReader(io.StringIO(cli("size", path, "--format", "csv").out))
    assert row["name"] == {"=cmd()": "'=cmd()"}.get(name, name.replace("\x1b", "\\x1b"))


def test_in_markdown(cli, named):
    name, path = named
    tokens = MarkdownIt().enable("table").parse(cli("size", path, "--format", "markdown").out)
    cell = tokens[[token.type for token in tokens].index("td_open") + 1]
    assert [(part.type, part.content) for part in cell.children] == [("text", visible(name))]


@pytest.mark.parametrize("name", ["$x^$", "<x>&\x1b"])
def test_in_a_picture(cli, tmp_path, name):
    setting = f"name={ascii(name).replace(chr(39), chr(34))}"
    assert (
        cli("sweep", PAPER, "--vary=load=1,2", "--set", setting, "--plot", tmp_path / "p.svg").code
        == 0
    )
    assert visible(name) in "".join(ElementTree.parse(tmp_path / "p.svg").getroot().itertext())


def test_an_ascii_terminal_without_colour():
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "NO_COLOR": "1", "FORCE_COLOR": "1"}
    command = [COMMAND, "check", PAPER, "--set", "name=核"]
    out = subprocess.check_output(command, env=environment).decode("ascii")
    assert "\\u6838" in out
    assert "\x1b[32m" not in out

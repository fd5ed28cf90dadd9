import shutil
import subprocess

import pytest

from support import ROOT

FILES = {
    "bash": "resqueue.bash",
    "zsh": "_resqueue",
    "fish": "resqueue.fish",
    "powershell": "resqueue.ps1",
}
LINES = [("siz", "size"), ("size --me", "--method"), ("check --method ell", "ellipsoid")]


def script(shell):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    return ROOT / "completions" / FILES[shell]


@pytest.mark.parametrize("shell", FILES)
def test_the_scripts_are_current(cli, shell):
    assert cli("completions", shell).out == (ROOT / "completions" / FILES[shell]).read_text()


@pytest.mark.parametrize(("typed", "due"), LINES)
def test_bash(typed, due):
    program = (
        f"source '{script('bash')}'; COMP_WORDS=(resqueue {typed});"
        "COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _resqueue; echo ${COMPREPLY[@]}"
    )
    assert subprocess.check_output(["bash", "-c", program], text=True).split() == [due]


@pytest.mark.parametrize(("typed", "due"), [*LINES, ("size pyproj", "pyproject.toml")])
def test_fish(typed, due):
    program = f"source '{script('fish')}'; complete -C 'resqueue {typed}'"
    offered = subprocess.check_output(["fish", "-c", program], text=True, cwd=ROOT)
    assert offered.split()[0] == due

"""The examples in the README and the manual, run as they stand."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import designopt
from designopt.study.plan import make_plan
from tests.examples import Cantilever
from tests.support import command

ROOT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page.read_text()
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
# These have tests of their own, which give them a browser, a server or their half minute.
ELSEWHERE = ("designopt ui", "pendulum_balancer", "pendulum_build", "export joint", "--scheduler")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [x for x in lines if x.startswith("designopt ") and not any(word in x for word in ELSEWHERE)]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_runs(page, capsys):
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(block, names)
        printed = [float(x) for x in re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", capsys.readouterr().out)]
        for promised in re.findall(r"print\(.*\)  # (-?[\d.]+(?:e-?\d+)?)", block):
            assert pytest.approx(float(promised), rel=2e-3) in printed
    for value in names.values():
        if (
            isinstance(value, type)
            and value.__module__ == "example"
            and hasattr(value, "evaluate")
            and not hasattr(value, "command")
        ):
            assert designopt.run(value, workers=0, track=False, set={"budget": 500}).feasible


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_studies_are_valid(page):
    class Meshed(Cantilever):
        element_size = designopt.Parameter(2, "mm")

    designopt.new("beam")
    for block in blocks(page, "toml"):
        assert make_plan(designopt.Study(**{"problem": Meshed} | tomllib.loads(block))).stages


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_commands_succeed(page, store):
    for line in commands(page):
        done = command(*shlex.split(line, comments=True)[1:])
        assert done.returncode == 0, f"{line}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        file = (ROOT / page).parent / target if target else ROOT / page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings], target

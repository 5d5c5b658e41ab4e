"""The manual's commands and code run, and it names what the product has."""

import re
import runpy
import shlex
import shutil
import textwrap
from dataclasses import fields
from pathlib import Path

import pytest
from typer.main import get_command

from acc_epq import formulation, runners
from acc_epq.formulation.scenario import DECLARED
from acc_epq.runners import figures
from acc_epq.runners.cli import app
from support import ROOT, need

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (\w+): (\S+) -->\n)? *```(\w+)\n(.*?) *```", re.S)


def text_of(name):
    return (ROOT / name).read_text("utf-8")


def has_something_to_run(page):
    blocks = BLOCK.findall(text_of(page))
    return any(language in ("bash", "python") and not action for action, _, language, _ in blocks)


@pytest.mark.parametrize("page", [*filter(has_something_to_run, PAGES)], ids=lambda page: page.name)
def test_each_page_runs_as_written(page, cli):
    shutil.copytree(ROOT / "examples", "examples")
    blocks, names = BLOCK.findall(text_of(page)), {}
    for action, path, language, code in blocks:
        if action == "file":
            continue  # a recipe has tests of its own
        if action == "save":
            Path(path).write_text(code, "utf-8")
        elif language == "python":
            exec(textwrap.dedent(code), names)
        elif language == "text":
            assert cli("solve", "example-1").stdout.startswith(code)
        elif language == "bash":
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert program == "acc-epq"
                if "--certify" in arguments:
                    need("maingo")
                cli(*arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', text_of(page)):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_recipe_is_shown():
    shown = set(re.findall(r"<!-- file: examples/(\S+\.py) -->", "".join(map(text_of, PAGES))))
    folder = ROOT / "examples"
    assert shown == {path.relative_to(folder).as_posix() for path in folder.rglob("*.py")}


@pytest.mark.parametrize("module", [formulation, runners, figures])
def test_the_exports_are_those_documented(module):
    table = text_of("docs/reference.md").split(f"| From `{module.__name__}` |")[1].split("\n\n")[0]
    documented = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|([^|]*)", table, re.M)))
    assert sorted(documented) == sorted(module.__all__)
    assert all(callable(getattr(module, name)) for name in documented)


def test_every_command_flag_and_field_is_documented():
    page = text_of("docs/reference.md")
    for name, command in get_command(app).commands.items():
        assert f"| `{name}" in page
        for flags in (option.opts for option in command.params if option.opts[0].startswith("-")):
            assert any(f"`{flag}" in page for flag in flags), flags
    assert all(f"`{field.name}`" in page for field in fields(runners.Solution))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_inputs_and_recipes_are_as_the_code_has_them(page):
    refreshed = runpy.run_path(str(ROOT / "docs" / "refresh.py"))["refreshed"]
    assert text_of(page) == refreshed(text_of(page)), "run python docs/refresh.py"


def test_every_input_is_documented():
    pages = text_of("docs/model.md") + text_of("docs/wider-model.md")
    assert all(f"| `{name}` |" in pages for name in DECLARED)


def test_the_readme_leads_to_every_page():
    assert all(f"docs/{page.name}" in text_of("README.md") for page in PAGES[1:])

"""The manual's commands and code print what it shows, and it names what the product has."""

import re
import runpy
import shlex
import shutil
import textwrap
from dataclasses import fields
from doctest import ELLIPSIS, NORMALIZE_WHITESPACE, OutputChecker
from pathlib import Path

import pytest
from typer.main import get_command

from acc_epq import formulation, runners
from acc_epq.formulation.scenario import DECLARED
from acc_epq.runners import figures
from acc_epq.runners.cli import app, tables
from support import ROOT, need

README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [README, ROOT / "CONTRIBUTING.md", *MANUAL]
BLOCK = re.compile(r"(?:<!-- (\w+): (\S+) -->\n)? *```(\w+)\n(.*?) *```", re.S)
PROGRESS = re.compile(r".* after \d:\d\d:\d\d\.\n")
"""A line that only a slow machine prints."""
QUICK_TO_RUN = ("README.md", "model.md", "extending.md", "tables.md")


def text_of(name):
    return (ROOT / name).read_text("utf-8")


def commands_in(language, code):
    """A `bash` block is all commands. An `sh` block is set-up, but may end a line with one."""
    if language == "bash":
        return code.splitlines()
    return re.findall(r"&& (acc-epq .*)", code)


def output_of(command, cli, capsys):
    program, *arguments = shlex.split(command)
    if program == "python":
        runpy.run_path(*arguments, run_name="__main__")
        return capsys.readouterr().out
    assert program == "acc-epq"
    if "--certify" in arguments:
        need("maingo")
    return PROGRESS.sub("", cli(*arguments).output)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name not in QUICK_TO_RUN))
        for page in (README, *MANUAL)
    ],
)
def test_each_page_prints_what_it_shows(page, cli, capsys, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(tables, "is_terminal", lambda: True)
    names, printed = {}, ""
    for action, path, language, code in BLOCK.findall(text_of(page)):
        if action == "file":
            continue  # a recipe has tests of its own
        if action == "save":
            Path(path).write_text(code, "utf-8")
        elif language == "python":
            exec(textwrap.dedent(code), names)
            printed = capsys.readouterr().out
        elif language in ("bash", "sh"):
            printed = "".join(output_of(line, cli, capsys) for line in commands_in(language, code))
        elif language == "text":
            flags = ELLIPSIS | NORMALIZE_WHITESPACE
            assert OutputChecker().check_output(code, printed, flags), printed


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_each_page_opens_with_an_example_and_its_output(page):
    opening = "\n## ".join(text_of(page).split("\n## ")[:2])
    assert "```text" in opening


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
    navigation = text_of(README).split("## Manual")[1]
    assert all(f"](docs/{page.name})" in navigation for page in MANUAL)


def test_the_readmes_commands_for_windows_differ_only_in_the_environment():
    blocks = BLOCK.findall(text_of(README))
    posix, windows = (next(b[3] for b in blocks if b[2] == kind) for kind in ("sh", "bat"))
    translated = posix.replace("python3 ", "py -3 ")
    assert windows == translated.replace(". .venv/bin/activate", r".venv\Scripts\activate")

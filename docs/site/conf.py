"""Sphinx's settings. The pages are the project's Markdown files, so its folder is the source."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from typer.main import get_command
from typer.testing import CliRunner

from acc_epq import __version__
from acc_epq.runners.cli import app

project = "acc-epq"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/site/*.rst"]
exclude_patterns = [".*", "build"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes_action = "D"  # only dashes, since quotes in docstrings are meant to be typed

default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {"exclude-members": "model_config, with_fields, with_model"}
napoleon_use_param = False  # a line of Args may name several arguments
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a browser cannot fetch one from a file on the disk
html_static_path = ["static"]
html_css_files = ["wide.css"]

_ONLY_ON_THE_SITE = {"Look up": ["docs/site/commands", "docs/site/python"]}


class CommandHelp(SphinxDirective):
    """A section for each command, with what its --help prints."""

    def run(self) -> list[nodes.Node]:
        """The sections, in the order that --help lists the commands."""
        sections: list[nodes.Node] = []
        for name in get_command(app).commands:  # type: ignore[attr-defined]
            text = CliRunner().invoke(app, [name, "--help"], prog_name=project).stdout
            section = nodes.section(ids=[name])
            section += [nodes.title(text=name), nodes.literal_block(text=text, language="text")]
            sections.append(section)
        return sections


def add_navigation(_sphinx: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the README's table of pages, a group for each row."""
    if page != root_doc:
        return
    for task, links in re.findall(r"^\| (.+?) \| (\[.+) \|$", source[0], re.MULTILINE):
        entries = [
            f"{title[0].upper()}{title[1:]} <{path}>"
            for title, path in re.findall(r"\[(.+?)\]\((.+?)\)", links)
        ]
        entries += _ONLY_ON_THE_SITE.get(task, [])
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {task}", *entries, "```\n"]
        )


def add_index(sphinx: Sphinx, error: Exception | None) -> None:
    """Browsers and servers look for the first page under the name index.html."""
    if error is None:
        shutil.copy(Path(sphinx.outdir, f"{root_doc}.html"), Path(sphinx.outdir, "index.html"))


def setup(sphinx: Sphinx) -> None:
    """Sphinx calls this once."""
    sphinx.add_directive("command-help", CommandHelp)
    sphinx.add_lexer("csv", TextLexer)
    sphinx.connect("source-read", add_navigation)
    sphinx.connect("build-finished", add_index)

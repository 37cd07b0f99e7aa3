"""The manual's examples are run, and must print what the pages show."""

import doctest
import re
import runpy
import shlex

import matplotlib
import pytest

from flows.cli import main
from tests.paths import ROOT

DOCS = ROOT / "docs"
BLOCK = re.compile(r"```(pycon|console|python)\n(.*?)```", re.S)


def steady(text):
    """The lines, without what may differ by machine: seconds, and where a proof stopped."""
    text = re.sub(r"[\d.]+ s\b|^Bound .*", "", text, flags=re.M)
    return {" ".join(line.split()) for line in text.splitlines()} - {""}


def run_page(page, run_command):
    matplotlib.use("Agg")
    names, blocks = {}, BLOCK.findall((DOCS / page).read_text(encoding="utf-8"))
    assert blocks
    for kind, text in blocks:
        if kind == "console":
            command, _, shown = text.partition("\n")
            printed = run_command(shlex.split(command.removeprefix("$ ots ")))
            assert not steady(shown) - steady(printed), printed
        elif kind == "python":
            exec(text, names)
        else:
            example, said = doctest.DocTestParser().get_doctest(text, names, page, page, 0), []
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert not runner.run(example, out=said.append, clear_globs=False).failed, "".join(said)
            names = example.globs


@pytest.mark.slow
@pytest.mark.parametrize("page", ["tutorial.md", "solving.md", "ac.md"])
def test_the_examples_print_what_the_page_shows(page, site, monkeypatch, capsys):
    monkeypatch.chdir(site.folder)
    monkeypatch.delenv("OTS_STORE", raising=False)
    site.env["COLUMNS"] = "100"

    def run_command(arguments):
        if arguments[0] == "sweep":
            return site.run(*arguments).out()
        main(arguments)
        return "\n".join(capsys.readouterr())

    run_page(page, run_command)


def test_the_generated_pages_are_up_to_date():
    for path, text in runpy.run_path(str(DOCS / "generate.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "run `python docs/generate.py`"

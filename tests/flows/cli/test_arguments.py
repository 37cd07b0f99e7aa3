import json
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from flows.cli.arguments import main
from flows.orchestration.plan import make_plan
from pipeline.formats.sources import load_case
from pipeline.formats.tables.branch_lists import read_branches
from pipeline.options import SolveOptions, Study
from pipeline.studies.loading import LoadedStudy
from tests.paths import DATA

PLAIN = str(DATA / "inputs/plain.m")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.environ", {"PREFECT_HOME": str(tmp_path_factory.mktemp("prefect"))})


def imported_by(*arguments):
    program = (
        "import sys, atexit; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
        "from flows.cli.arguments import main; sys.exit(main())"
    )
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout, set(done.stderr.decode().split())


def test_help_imports_nothing_heavy():
    assert not imported_by("--help")[1] & {"prefect", "pandas", "numpy", "pyomo", "rich"}


def test_solve_imports_no_prefect_and_stores_nothing(tmp_path):
    output, modules = imported_by("solve", PLAIN, "--json", "--method", "so", "--max-open", "1")
    expected = pd.read_csv(DATA / "inputs/expected.csv", index_col=0).loc["plain.m"]
    assert json.loads(output)["cost"] == pytest.approx(expected.iloc[1])
    assert "prefect" not in modules
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("command", "model"), [("solve", SolveOptions), ("sweep", Study)])
def test_every_option_is_a_described_flag(command, model, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = "".join(capsys.readouterr().out.split())
    for name, field in model.model_fields.items():
        assert "--" + name.rstrip("_").replace("_", "-") in text
        assert "".join(field.description.split()) in text
    assert "--no-ac-check" in text


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ([], "COMMAND"),
        (["sweep", "--inst", "3"], "--inst"),
        (["sweep", "--case", PLAIN, "--case", "absent.m"], "absent.m"),
        (["sweep", "--case", PLAIN, "--dc-model", "ac"], "--dc-model"),
        (["sweep", "--case", PLAIN, "--instances", "0"], "--instances"),
        (["sweep", "--case", PLAIN, "--method", "TX"], "TX"),
        (["sweep", "--case", PLAIN, "--solver", "absent"], "absent"),
        (["sweep", "--case", PLAIN, "--switchable", "lines.txt"], "99"),
        (["sweep", "--case", PLAIN, "--demands", "absent.csv"], "absent.csv"),
        (["sweep", "--case", PLAIN, "--name", "old~1"], "--name"),
        (["sweep", "--case", PLAIN, "--store", "lines.txt"], "lines.txt"),
        (["sweep", "--case", PLAIN, "--store", "lines.txt/inside"], "lines.txt"),
        (["sweep", "absent"], "demo"),
        (["sweep", PLAIN], "--case"),
        (["ingest", PLAIN, str(DATA / "inputs/refused/truncated.m")], "truncated.m"),
        (["serve", "--cron", "0 25 * * *"], "--cron"),
        (["serve", "--cron", "0 2 * * 5L"], "--cron"),
        (["serve", "--cron", "0 2 30 2 *"], "never comes"),
        (["serve", "--timezone", "Mars/Olympus"], "--timezone"),
        (["serve", "--port", "70000"], "--port"),
        (["serve", "--study", "absent.toml"], "absent.toml"),
        (["verify"], "no sweep"),
        (["report"], "no sweep"),
        (["report", "frist", "--store", str(DATA / "store-v1")], "first"),
        (["report", "--store", str(DATA / "store-v1"), "--output", "lines.txt"], ".html"),
        (["report", "--store", str(DATA / "store-v1"), "--output", "absent/a.html"], "absent"),
        (["sweep", "--case", PLAIN, "--full"], "--full"),
        (["sweep", "kocuk", "--part", "300_6"], "118_9G"),
        (["priority"], "no sweep"),
        (["verify", "frist", "--store", str(DATA / "store-v1")], "first"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(arguments, named, tmp_path, capsys):
    (tmp_path / "lines.txt").write_text("1\n99\n")
    assert main(arguments) == 2
    output = capsys.readouterr()
    assert named in output.err and len(output.err.splitlines()) == 1 and not output.out
    assert [path.name for path in tmp_path.iterdir()] == ["lines.txt"]


def test_a_port_in_use_is_bad_input(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(f"case = '{PLAIN}'")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = ["--port", str(taken.getsockname()[1])]
        assert main(["serve", "--study", "study.toml", "--cron", "@daily", *port]) == 2
    assert "in use" in capsys.readouterr().err


def test_ingest_twice_stores_a_case_once():
    assert main(["ingest", PLAIN, PLAIN]) == main(["ingest", PLAIN]) == 0
    assert pd.read_parquet("data/processed/buses").load_mw.tolist() == [0, 0, 110, 110, 90, 20]


def test_cases_that_share_a_name_stay_apart(tmp_path):
    shutil.copy(DATA / "inputs/tap.m", tmp_path / "plain.m")
    plan = make_plan(LoadedStudy(case=[PLAIN, "plain.m", "./plain.m"], method="SO"))
    assert len(plan.cases) == 2 and all(name.startswith("plain-") for name in plan.cases)


def test_verify_finds_a_cost_edited_with_pandas(tmp_path, capsys):
    shutil.copytree(DATA / "store-v1", tmp_path / "data/processed")
    assert main(["verify"]) == 0
    [path] = Path("data/processed/results").glob("*first*")
    results = pd.read_parquet(path)
    results.loc[0, "cost"] *= 0.99
    results.to_parquet(path)
    assert main(["verify", "first"]) == 1
    assert "instance 0" in capsys.readouterr().out


def test_the_priority_list_is_a_switchable_file():
    store = DATA / "store-v1"
    assert main(["priority", "--store", str(store)]) == 2  # it has two cases
    arguments = ["--store", str(store), "--case", "plain", "--top", "2", "--output", "list.txt"]
    assert main(["priority", *arguments]) == 0
    results = pd.read_parquet(store / "results").query("case == 'plain'")
    opened = [branch for branches in results.open_branches.dropna() for branch in branches]
    expected = sorted(set(opened), key=lambda branch: (-opened.count(branch), branch))[:2]
    assert list(read_branches(Path("list.txt"), load_case(PLAIN))) == expected

import json
import signal

import pytest

from flows.cli.arguments import main
from pipeline import solve
from tests.paths import INPUTS

PLAIN = str(INPUTS / "plain.m")


def test_the_summary_names_the_saving_the_lines_and_their_buses(capsys):
    assert main(["solve", str(INPUTS / "syntax_bus_names.m"), "--order"]) == 0
    printed = capsys.readouterr().out
    for part in (
        "optimal",
        "6,695.78",
        "2,025.04",
        "<b>Mill</b>",
        "Limits that still bind",
        "6,791.78",
    ):
        assert part in printed


def test_an_order_is_offered_only_where_there_is_a_choice(capsys):
    for flags, offered in (([], True), (["--order"], False), (["--max-open", "1"], False)):
        assert main(["solve", PLAIN, *flags]) == 0
        assert ("add --order" in capsys.readouterr().out) == offered


def test_a_budget_curve_and_an_order_of_opening(capsys):
    assert main(["solve", PLAIN, "--json", "--budget-curve", "--max-open", "2", "--order"]) == 0
    answer = json.loads(capsys.readouterr().out)
    costs = [8720.8191, 6791.7766, 6695.7766]
    assert [point["cost"] for point in answer["curve"]] == pytest.approx(costs)
    assert sorted(step["branch"] for step in answer["order"]) == answer["open_branches"]
    assert answer["order"][-1]["cost"] == pytest.approx(costs[-1])


def test_without_a_solution_the_status_is_1(capsys):
    assert main(["solve", PLAIN, "--json", "--load-factor", "3"]) == 1
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["cost"], answer["closed_cost"]) == ("infeasible", None, None)


@pytest.mark.parametrize("suffix", [".m", ".json"])
@pytest.mark.parametrize(
    "draw", ["", "--move-generators --added-lines 1 --cycle-length 3 --seed 1"]
)
def test_an_export_reads_back_at_the_same_cost(tmp_path, suffix, draw, capsys):
    path = tmp_path / f"switched{suffix}"
    flags = f"--json --load-factor 0.9 --ac-check {draw}".split()
    assert main(["solve", PLAIN, *flags, "--export", str(path)]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (draw or answer["open_branches"]) and answer["ac_converged_after"]
    assert solve(path, switchable="none").cost == pytest.approx(answer["cost"])


@pytest.mark.parametrize("suffix", [".m", ".json"])
def test_an_export_says_what_it_cannot_hold(tmp_path, suffix, capsys):
    path = tmp_path / f"switched{suffix}"
    flags = ["--json", "--dc-model", "reactance", "--open-cost", "10", "--export", str(path)]
    assert main(["solve", PLAIN, *flags]) == 0
    printed = capsys.readouterr()
    assert "give --dc-model as before" in printed.err and "leaves out" in printed.err
    answer, read = json.loads(printed.out), solve(path, switchable="none", dc_model="reactance")
    assert read.cost + 10 * len(answer["open_branches"]) == pytest.approx(answer["cost"])


@pytest.mark.parametrize(
    "hard",
    ["pglib:case162_ieee_dtc --switchable tree --seed 5", "blumsack118 --method SO"],
)
def test_progress_is_shown_and_ctrl_c_prints_the_best_so_far(bare_site, hard):
    process = bare_site.start("solve", *hard.split(), "--gap", "0", "--json")

    def moved_or_ended():
        return process.err().count("incumbent") > 1 or process.poll() is not None

    bare_site.wait_for(moved_or_ended, "the bounds to move")
    process.send_signal(signal.SIGINT)
    assert process.wait(300) == 0
    answer = json.loads(process.out())
    assert (answer["status"], answer["message"], answer["verified"]) == (
        "time_limit",
        "interrupted",
        True,
    )
    assert answer["lower_bound"] < answer["cost"] <= answer["closed_cost"]


def test_switching_that_worsens_an_outage_gets_a_warning(capsys):
    assert main(["solve", "pandapower:case57", "--rating", "100", "--max-open", "2"]) == 0
    printed = capsys.readouterr()
    assert "Warning: This switching raises" in printed.err and "from 140% to" in printed.err
    assert "--contingencies" in printed.err and "from bus (name)" in printed.out
    assert main(["solve", PLAIN, "--max-open", "0"]) == 0
    printed = capsys.readouterr()
    assert "Warning" not in printed.err and "from bus  " in printed.out


def test_the_summary_gives_the_cause_and_then_the_load_shed(capsys):
    assert main(["solve", PLAIN, "--load-factor", "3"]) == 1
    assert "the load of 990 MW exceeds" in capsys.readouterr().out
    assert main(["solve", PLAIN, "--load-factor", "3", "--shed-cost", "1000"]) == 0
    assert "MW of load shed (" in capsys.readouterr().out

"""A paper's main table, with a study's own figures beside the paper's.

Each file in `papers/` names its source in a first line, and has a row for each part and method.
"""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pipeline.report.tables import method_table

FIGURES = {
    "big_m_pct": "Δᴹ, %",
    "capacity_pct": "Δᴸ, %",
    "lp_gap_pct": "LP gap, %",
    "cut_count": "cuts",
    "gap_closed_pct": "closed by cuts, %",
    "seconds": "time, s",
    "time_ratio": "solver's time ÷ the other's",
    "unsolved_pct": "unsolved, %",
    "worst_gap_pct": "worst gap, %",
    "saving_pct": "saving, %",
}


@dataclass(frozen=True)
class PaperTable:
    source: str
    rows: pd.DataFrame
    """By part and method. Each figure has the columns `paper` and `ours`."""


def paper_table(paper: str, results: pd.DataFrame) -> PaperTable:
    path, keys = Path(__file__).parent / "papers" / f"{paper}.csv", ["part", "method"]
    theirs = (
        pd.read_csv(path, comment="#", dtype={"part": str}).fillna({"part": ""}).set_index(keys)
    )
    results = results.reset_index(drop=True)
    part = results.sweep.str.rpartition("/")[2].where(results.sweep.str.contains("/"), "")
    ours = pd.concat({name: method_table(rows) for name, rows in results.groupby(part)}, names=keys)
    ours["unsolved_pct"] = 100 * ours.unsolved / ours.instances
    if "against" in theirs:
        others = theirs.against.dropna().map(lambda other: tuple(other.split()))
        seconds = results.solver_seconds.groupby([part.rename("part"), results.method]).mean()
        ours["time_ratio"] = seconds / others.map(seconds.to_dict().get).astype(float)
    columns = {
        (heading, whose): table[figure].reindex(theirs.index).astype(float)
        for figure, heading in FIGURES.items()
        if figure in theirs
        for whose, table in (("paper", theirs), ("ours", ours))
    }
    source = path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
    return PaperTable(source, pd.DataFrame(columns))

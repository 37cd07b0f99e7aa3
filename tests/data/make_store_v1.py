"""Make tests/data/store-v1. Once version 1 is released, keep that folder and never run this."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

os.chdir(Path(__file__).parent)
shutil.rmtree("store-v1", ignore_errors=True)
for flags in (
    "--name first --case inputs/plain.m --instances 3 --method SO --method TR-H(2)",
    "--name second --case inputs/cost_piecewise.m --instances 2 --method SO --max-open 1",
):
    command = [sys.executable, "-m", "flows", "sweep", "--store", "store-v1", *flags.split()]
    subprocess.run(command, check=True)
for made_again in (".scratch", "reports"):
    shutil.rmtree(f"store-v1/{made_again}")

"""python -m benchmarks NAME..., on a machine that is otherwise idle."""

import argparse

from benchmarks import alternating, commands, few, hours, kocuk, large, methods, papers, sweeps

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        methods.speed,
        methods.ranking,
        methods.published,
        methods.pglib,
        methods.parts,
        few.few,
        few.sizes,
        few.threads,
        kocuk.cuts,
        kocuk.kocuk_cuts,
        kocuk.kocuk_families,
        papers.pineda_bounds,
        papers.fattahi,
        papers.fattahi_times,
        papers.ruiz,
        large.secure,
        large.polish,
        large.quadratic,
        large.pegase,
        alternating.ac,
        alternating.ac_polish,
        sweeps.scaling,
        sweeps.overhead,
        sweeps.year,
        hours.rts_year,
        hours.rts_days,
        hours.long_tables,
        commands.commands,
    )
}

if __name__ == "__main__":
    listing = "\n".join(f"  {name:16}{benchmark.__doc__}" for name, benchmark in BENCHMARKS.items())
    parser = argparse.ArgumentParser(epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="+", choices=BENCHMARKS, metavar="NAME")
    parser.add_argument("--workers", type=int, default=2, help="solves at a time, one thread each")
    arguments = parser.parse_args()
    for name in arguments.names:
        BENCHMARKS[name](arguments.workers)

"""The figures in docs/performance.md. Run it on a machine that is otherwise idle.

    python -m benchmarks.speed [NAME ...] [--out FILE.csv]

Each benchmark runs in a fresh process, so that its peak memory is its own.
"""

import argparse
import subprocess
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed import fits, ratios, simulations
from benchmarks.speed.meter import Meter

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        ratios.density,
        ratios.sampler,
        ratios.simulation,
        fits.startup,
        fits.search,
        fits.power,
        fits.ushcn,
        fits.nepal,
        fits.ukcp,
        fits.continent,
        fits.dask,
        fits.germany,
        fits.franconia,
        fits.events,
        fits.varying,
        fits.scaling,
        simulations.event_sets,
        simulations.block_sets,
    )
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--out", type=Path, help="append each stage's figures to this CSV file")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    failed = False
    for name in args.names or BENCHMARKS:
        if args.here:
            warnings.simplefilter("ignore")
            print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
            with TemporaryDirectory() as folder:
                BENCHMARKS[name](Meter(name, args.out), Path(folder))
        else:
            out = ["--out", str(args.out)] if args.out else []
            command = [sys.executable, "-m", "benchmarks.speed", "--here", name, *out]
            failed |= subprocess.run(command, check=False).returncode != 0
    sys.exit(failed)


if __name__ == "__main__":
    main()

"""Run the `python` and `sh` blocks of the README and the docs, or of the pages named.

Each page runs in a folder of its own, and its Python blocks share one namespace. A block is left
out if the line above it is a comment that starts with `<!-- not run`. Shell blocks find real data
under the file names that the pages use, and are skipped without BAYES_NSBR_DATA.
"""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^(<!-- not run.*?-->\n)?```(python|sh)\n(.*?)^```", re.M | re.S)
FILES = {
    "maxima.csv": "swiss_rain/maxima.csv",
    "sites.csv": "swiss_rain/sites.csv",
    "daily.csv.gz": "colorado_daily/daily.csv.gz",
    "stations.csv": "colorado_daily/sites.csv",
    "tas.nc": "giss_daily/tas.nc",
}


def run(page):
    blocks = [(kind, code) for skip, kind, code in BLOCK.findall(page.read_text()) if not skip]
    shell, python = ("".join(c for k, c in blocks if k == kind) for kind in ("sh", "python"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with TemporaryDirectory() as folder:
        commands = [[sys.executable, "-c", python]]
        if data := os.environ.get("BAYES_NSBR_DATA"):
            for name, source in FILES.items():
                shutil.copyfile(Path(data, source), Path(folder, name))
            commands.insert(0, ["bash", "-ec", shell])
        for command in commands:
            env = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
            done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{page} failed:\n{done.stdout}{done.stderr}")
    return len(blocks)


if __name__ == "__main__":
    for page in list(map(Path, sys.argv[1:])) or [
        ROOT / "README.md",
        *sorted(ROOT.glob("docs/*.md")),
    ]:
        started = time.perf_counter()
        print(f"{page.name}: {run(page)} blocks, {time.perf_counter() - started:.0f} s", flush=True)

"""Run the benchmarks, keep each section's results, and write docs/benchmarks.md from them."""

import argparse
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import simlib
from benchmarks import environment, records


class Section(NamedTuple):
    module: str
    function: str
    group: str
    needs_peers: bool = False
    # The usual number of seeds, if `--seeds` can change it.
    seeds: int | None = None

    def run(self, quick: bool, seeds: int | None = None):
        measure = getattr(import_module(f"benchmarks.{self.module}"), self.function)
        # A result in doubt is judged like any other.
        with warnings.catch_warnings(action="ignore", category=simlib.EstimateWarning):
            yield from measure(quick, range(seeds or self.seeds)) if self.seeds else measure(quick)


SECTIONS = {
    "systems-nomad": Section("systems_peers", "nomad_runs", "peers", True, seeds=3),
    "systems-optuna": Section("systems_peers", "optuna_runs", "peers", True, seeds=3),
    "systems-released": Section("systems_released", "measure", "peers", seeds=5),
    "systems-tuning": Section("systems_quality", "tuning", "simlib", seeds=20),
    "systems-held-out": Section("systems_quality", "held_out", "held-out", seeds=20),
    "ablation": Section("ablation", "measure", "simlib", seeds=10),
    "fleet-peers": Section("fleet_quality", "peers", "peers", True),
    "fleet-papers": Section("fleet_quality", "papers", "peers"),
    "simopt-peers": Section("testbed", "peers", "peers", True),
    "selection-peers": Section("selection", "peers", "peers", True),
    "promise-papers": Section("promise", "papers", "peers", seeds=200),
    "fleet-simlib": Section("fleet_quality", "ours", "simlib", seeds=20),
    "simopt-simlib": Section("testbed", "ours", "simlib", True, seeds=10),
    "selection-simlib": Section("selection", "ours", "simlib"),
    "promise": Section("promise", "ours", "simlib", seeds=20),
    "speed-engines": Section("speed_engines", "measure", "speed", True),
    "speed-fleet": Section("speed_fleet", "measure", "speed"),
    "speed-scaling": Section("speed_scaling", "measure", "speed"),
    "speed-running": Section("speed_running", "measure", "speed"),
    "speed-workers": Section("speed_workers", "measure", "speed"),
    "speed-search": Section("speed_search", "measure", "speed"),
    "speed-reading": Section("speed_reading", "measure", "speed"),
    "held-out-peers": Section("testbed", "held_out_peers", "peers", True),
    "held-out": Section("testbed", "held_out_ours", "held-out", True, seeds=10),
}
# These fill docs/calibration.md, and the others docs/benchmarks.md.
CALIBRATION = {
    "calibration": Section("calibration", "measure", "calibration"),
    "calibration-effort": Section("calibration", "measure_effort", "calibration"),
    "calibration-score": Section("calibration", "measure_score", "calibration"),
}
ALL = SECTIONS | CALIBRATION
# Problems that are looked at after every change are no longer held out.
DEFAULT = ["peers", "simlib", "speed"]
GROUPS = [*DEFAULT, "calibration"]
QUICK_FOLDER = records.ROOT / "build" / "benchmarks" / "quick"


def parse(arguments: list[str]) -> argparse.Namespace:
    groups = {g: [name for name, s in ALL.items() if s.group == g] for g in GROUPS}
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=" ".join(f"{group}: {', '.join(names)}." for group, names in groups.items())
        + " calibration, systems-held-out and held-out run only when named."
        + " page runs nothing and rewrites the page.",
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="a section or a group")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, written under build/")
    parser.add_argument("--seeds", type=int, help="how many, for the sections that run `optimize`")
    parser.add_argument("--out", type=Path, help="a folder for the results and the page")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    chosen = []
    for name in options.sections or DEFAULT:
        if name not in (*ALL, *groups, "page"):
            parser.error(f"no section {name!r}; choose from {', '.join(groups | ALL)}, page")
        chosen += groups.get(name, [name])
    options.sections = [name for name in ALL if name in chosen]
    if options.quick and options.out is None:
        options.out = QUICK_FOLDER
    return options


def main(arguments: list[str]) -> int:
    options = parse(arguments)
    results = options.out.resolve() if options.out else records.RESULTS
    if options.here:
        for name in options.sections:
            records.save(results, name, ALL[name].run(options.quick, options.seeds))
        return 0

    failed = []
    for name in options.sections:
        print(f"Running {name}", flush=True)
        call = [name, "--here", "--out", str(results), *["--quick"] * options.quick]
        call += ["--seeds", str(options.seeds)] if options.seeds else []
        if environment.run_module("benchmarks", call, with_peers=ALL[name].needs_peers):
            failed.append(name)

    from benchmarks import calibration_page, page

    folder = results if options.out else records.ROOT / "docs"
    found = {name: records.load(results, name) for name in SECTIONS}
    print(f"Wrote {page.write(found, folder)}")
    if not options.out:
        readme = records.ROOT / "README.md"
        text = page.readme(found, readme.read_text(encoding="utf-8"))
        readme.write_text(text, encoding="utf-8", newline="\n")
    if CALIBRATION.keys() & set(options.sections):
        print(f"Wrote {calibration_page.write(results, folder)}")
    if failed:
        print(f"Failed, and left as they were: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

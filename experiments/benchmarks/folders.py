"""``python -m experiments.benchmarks.folders FOLDER...``: the start-to-goal benchmark on any folders of scenarios."""

import argparse
import functools
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from experiments.benchmarks.attempts import Problem, outcomes
from experiments.benchmarks.start_to_goal import quality_table, race_table
from experiments.benchmarks.versions import compare_versions
from experiments.scenario.loading import load_scenario
from experiments.scenario.overrides import parse_overrides
from sim import ArmduetWarning


def problems_in(folder: Path, overrides: Mapping[str, object], every: int = 1) -> Iterator[Problem]:
    for file in sorted(folder.glob("*.toml"))[::every]:
        scenario = load_scenario(file, overrides)
        yield Problem(file.stem, scenario.cell, scenario.task, scenario.options.model_dump(), scenario)


def main(given: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Times the planner coordinate on folders of scenarios.")
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="an override for each")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth scenario")
    parser.add_argument("--ompl", action="store_true", help="race OMPL, with the least polish")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="race another version of armduet")
    parser.add_argument("--json", type=Path, metavar="FILE", help="where to write each problem's figures")
    arguments = parser.parse_args(given)
    for folder in arguments.folders:
        if not any(folder.glob("*.toml")):
            parser.error(f"{folder} has no .toml files")
    if arguments.beside:
        files = {str(folder): sorted(folder.glob("*.toml"))[:: arguments.every] for folder in arguments.folders}
        print(compare_versions(files, arguments.beside, parse_overrides(arguments.set)).markdown())
        return
    read = functools.partial(problems_in, overrides=parse_overrides(arguments.set), every=arguments.every)
    method = "Each folder's scenarios that have free starts and goals."
    with warnings.catch_warnings(action="ignore", category=ArmduetWarning):
        if arguments.ompl:
            print(race_table("Beside OMPL", method, {str(one): read(one) for one in arguments.folders}).markdown())
            return
        sets = {str(folder): outcomes(read(folder)) for folder in arguments.folders}
    print(quality_table("Start to goal", method, sets).markdown())
    if arguments.json:
        records = {folder: {name: one._asdict() for name, one in found.items()} for folder, found in sets.items()}
        arguments.json.write_text(json.dumps(records), encoding="utf-8")


if __name__ == "__main__":
    main()

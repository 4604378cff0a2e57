"""A run's own copies of the models and meshes that it used, so that its folder can be shown anywhere."""

import contextlib
import re
from pathlib import Path

import tomli_w

from experiments.formats.files import Summary
from experiments.run.migration import keep_first_release_models, was_written_by_first_release
from experiments.run.received import build_received_scenario
from experiments.scenario.loading import Scenario, build_scenario, read_keys
from experiments.scenario.packing import Packer
from sim.errors import InputError, silence, warn

FOLDER = "models"
_SCENARIO = "scenario.toml"


def write_models(scenario: Scenario, folder: Path) -> list[str]:
    """Each file is named by its digest, beside a scenario that names them. Returns the names; built-ins need none."""
    try:
        keys, files = Packer(with_visuals=True).pack(scenario.keys)
    except InputError as error:
        warn(f"the run's folder has no copy of its models, so it can be shown only where they are: {error}")
        return []
    if files:
        (folder / FOLDER).mkdir()
        files[_SCENARIO] = tomli_w.dumps(keys.model_dump(exclude_none=True)).encode()
    for name, content in files.items():
        (folder / FOLDER / name).write_bytes(content)
    return list(files)


def model_files(summary: Summary) -> list[str]:
    names = summary.get("models") or ()
    return [f"{FOLDER}/{name}" for name in names if name == _SCENARIO or re.fullmatch(r"[0-9a-f]{20}(\.\w+)?", name)]


def load_stored_scenario(folder: Path, summary: Summary, trust: bool) -> Scenario:
    """With the copies, if they are all there. A colleague may have been sent the folder without them."""
    names = model_files(summary)
    has_copies = names and all((folder / name).is_file() for name in names)
    keys = read_keys(folder / FOLDER / _SCENARIO if has_copies else folder / _SCENARIO)
    name, is_first_release = str(summary.get("scenario")), was_written_by_first_release(summary)
    if not trust:
        return build_received_scenario(name, keys, folder, is_first_release)
    if is_first_release:
        keep_first_release_models(keys)
    # The summary has all that there is to say of the copies, under the names that the user knows.
    with silence() if has_copies else contextlib.nullcontext():
        return build_scenario(name, keys, with_planner=False)

"""Plans each scenario that it is sent, with whichever armduet is first on Python's path.

It is run as a script, and uses only what every release has. A line of JSON comes in for each scenario, with its
file and overrides. A line goes out with the seconds of planning and the planned duration, which is null if it failed.
"""

import json
import sys
import time
import warnings

from experiments.scenario.loading import load_scenario
from planners import plan
from sim import InfeasibleError


def main() -> None:
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        scenario = load_scenario(*json.loads(line))
        options, began = scenario.options.model_dump(), time.perf_counter()
        try:
            duration = plan(scenario.cell, scenario.task, "coordinate", **options).duration
        except InfeasibleError:
            duration = None
        print(json.dumps([time.perf_counter() - began, duration]), flush=True)


if __name__ == "__main__":
    main()

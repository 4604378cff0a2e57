"""Pickles what may hold a plugin's classes, which another process could not import."""

import sys

from planners.registry import PLUGIN_PREFIX


def pickle_with_plugins(value: object) -> bytes:
    """The code of plugins, of closures and of a notebook's classes goes along. `pickle.loads` reads it."""
    import cloudpickle  # few commands need it

    for name, module in list(sys.modules.items()):
        if name.startswith(PLUGIN_PREFIX):
            cloudpickle.register_pickle_by_value(module)
    return cloudpickle.dumps(value)

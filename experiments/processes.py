"""What every worker process does first."""

import multiprocessing
import os
import signal
import threading


def die_with_parent() -> None:
    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    for name in ("SIGINT", "SIGTERM"):  # they are the parent's to report
        signal.signal(getattr(signal, name), signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()

"""Ctrl-C and SIGTERM end the program at once, cleanly and without a traceback. Imports next to nothing."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from functools import cache

cleanups: list[Callable[[], None]] = []
"""These functions are called before such an end."""


def _stop(number: int) -> None:
    try:
        if children := getattr(sys.modules.get("multiprocessing"), "active_children", None):
            for child in children():
                child.terminate()
        for cleanup in cleanups:
            cleanup()
    finally:
        os._exit(128 + number)


@cache
def stop_promptly() -> None:
    """Python runs a signal handler only between bytecodes of the main thread, which may be deep in a kernel.
    The wake-up descriptor is written at once, so a second thread can clean up and exit."""
    stops = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN]
    # After such an exit, joblib's helper process removes the workers' semaphores, and would call them leaked.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    if os.name != "posix":  # there the wake-up descriptor cannot be a pipe
        for number in stops:
            signal.signal(number, lambda number, frame: threading.Thread(target=_stop, args=[number]).start())
        return
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:  # or the pipe would stand in for a closed standard stream
        os.set_inheritable(spare, True)
    os.close(spare)
    reader, writer = os.pipe()
    os.set_blocking(writer, False)

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in stops:
            pass
        _stop(number)

    signal.set_wakeup_fd(writer)
    for number in stops:
        signal.signal(number, lambda number, frame: None)
    threading.Thread(target=watch, daemon=True).start()

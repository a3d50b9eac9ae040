"""Print why a job is aborting, where it will still be seen once the process has gone."""

import contextlib
import gc
import sys
import time


def say_last(message: str) -> None:
    with _without_pytests_capture():
        print(message, file=sys.__stderr__, flush=True)
    # Launchers can drop output that is still in their pipes.
    time.sleep(0.2)


def _without_pytests_capture() -> contextlib.ExitStack:
    """pytest holds back a test's output until it ends, which an aborted test never does."""
    stack = contextlib.ExitStack()
    if pytest := sys.modules.get("pytest"):
        for config in (each for each in gc.get_objects() if type(each) is pytest.Config):
            # Nothing may keep the abort from happening.
            with contextlib.suppress(Exception):
                capture = config.pluginmanager.getplugin("capturemanager")
                stack.enter_context(capture.global_and_fixture_disabled())
    return stack

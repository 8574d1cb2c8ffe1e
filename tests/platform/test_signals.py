"""A signal ends a command in order."""

import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from discrim_assets.platform.runtime.signals import heeding_signals

SWALLOWS_THE_FIRST = """
import signal, time
from contextlib import suppress
from discrim_assets.platform.runtime.signals import exiting_in_order

with exiting_in_order():
    try:
        with suppress(SystemExit):
            signal.raise_signal(signal.SIGTERM)
        for _ in range(6000):
            time.sleep(0.01)
    finally:
        time.sleep(1.2)
        print("cleaned up")
"""


def test_a_signal_whose_exception_is_lost_still_ends_the_command_and_spares_its_clean_up():
    done = subprocess.run([sys.executable, "-c", SWALLOWS_THE_FIRST], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (143, "cleaned up\n")


def test_a_handler_whose_exception_is_lost_raises_again_after_the_step():
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), heeding_signals(), suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        assert signal.getsignal(signal.SIGTERM) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGTERM, previous)

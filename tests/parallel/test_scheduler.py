import signal
import threading
import time

from support import wait_for

from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.policy import Policy, Unit
from dkmc_hpc.parallel.scheduler import Master


def test_the_master_goes_on_serving_when_a_signal_outlasts_its_pause():
    """On a busy core, the pause can run out before the handler returns."""
    events, accepted = [], []

    def slow_handler(*_):
        time.sleep(0.1)
        events.append("signal")

    def work(unit, team):
        for count in (1, 2, 3):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR2)
            wait_for(lambda n=count: events.count("signal") == n and events[-1] == "tick", 10)
        return "sums", True

    policy = Policy([0])
    policy.add([Unit(0, "landscape")])
    master = Master(Group(), policy, work, accepted.append, lambda: events.append("tick"))
    before = signal.signal(signal.SIGUSR2, slow_handler)
    try:
        master.run()
    finally:
        master.dismiss()
        signal.signal(signal.SIGUSR2, before)
    assert [report.results for report in accepted] == [[(0, "landscape", "sums")]]

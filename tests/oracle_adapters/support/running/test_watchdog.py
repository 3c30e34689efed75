import threading

from oracle_adapters.support.running.sandbox import Watchdog


def test_each_call_has_its_own_limit_whatever_the_one_before_had():
    watchdog, expired = Watchdog(), []
    for _ in range(2):
        with watchdog.limit(1000, lambda: expired.append("long")):
            pass
        overran = threading.Event()
        with watchdog.limit(0.01, overran.set):
            assert overran.wait(60)
    with watchdog.limit(None, lambda: expired.append("none")):
        assert not expired

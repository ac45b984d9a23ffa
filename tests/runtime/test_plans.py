import numpy as np

from drengine.runtime.plans import PlanCache


def test_the_least_recently_used_plan_makes_room(monkeypatch):
    monkeypatch.setattr("drengine.runtime.plans._CAPACITY_BYTES", 2_500_000)
    cache = PlanCache()

    def was_warm(key):
        return cache.fetch(key, lambda: (np.zeros(1_000_000, np.uint8),))[1]

    assert [was_warm(key) for key in "abacab"] == [False, False, True, False, True, False]
    report = cache.report()
    assert (report.hits, report.misses, report.plans) == (2, 4, 2)
    assert 2_000_000 <= report.bytes <= 2_500_000

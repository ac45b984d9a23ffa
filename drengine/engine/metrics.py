"""What Prometheus is told."""

from collections.abc import Iterator
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from drengine.engine.job import Job, JobState, seconds_between
from drengine.model.errors import Status
from drengine.runtime.plans import PlanCache

_BUCKETS_S = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)


class Metrics:
    def __init__(self, plans: PlanCache) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_CacheCollector(plans))
        self.queue = Gauge("drengine_queue_jobs", "Jobs queued or running.", registry=registry)
        self._replies = Counter(
            "drengine_replies", "Requests answered, by status.", ["status"], registry=registry
        )
        self._jobs = Counter("drengine_jobs", "Jobs ended, by state.", ["state"], registry=registry)
        histogram = partial(Histogram, buckets=_BUCKETS_S, registry=registry)
        self._waits = histogram("drengine_job_wait_seconds", "From a job's arrival to its start.")
        self._runs = histogram("drengine_job_run_seconds", "From a job's start to its end.")
        # A series that first appears at 1 shows no increase, so the first failure would be missed.
        for status in Status:
            self._replies.labels(status)
        for state in JobState.DONE, JobState.FAILED, JobState.CANCELLED:
            self._jobs.labels(state)

    def count_reply(self, status: Status) -> None:
        self._replies.labels(status).inc()

    def count_job(self, job: Job) -> None:
        self._jobs.labels(job.state).inc()
        if job.started and job.finished:
            self._waits.observe(seconds_between(job.submitted, job.started))
            self._runs.observe(seconds_between(job.started, job.finished))


class _CacheCollector(Collector):
    def __init__(self, plans: PlanCache) -> None:
        self._plans = plans

    def collect(self) -> Iterator[Metric]:
        report = self._plans.report()
        yield CounterMetricFamily("drengine_cache_hits", "Plans found warm.", report.hits)
        yield CounterMetricFamily("drengine_cache_misses", "Plans built.", report.misses)
        yield GaugeMetricFamily("drengine_cache_bytes", "Memory in warm plans.", report.bytes)

"""Times, rates and Markdown tables for the benchmarks of the statistics."""

import resource
import time

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

LEVEL = 0.05
#: With 199 draws, p ≤ 0.05 has a probability of exactly 5% under a true null.
DRAWS = 199


def cpu_seconds(work, repeats=3):
    """The least CPU time that `work` takes on one thread, child processes included."""

    def now():
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = now()
            work()
            times.append(now() - start)
    return min(times)


def scaled_seconds(work, few, more, wanted):
    """The time of `work(wanted)`, on the line through its times for `few` and `more` draws."""
    short, long = (cpu_seconds(lambda n=n: work(n), 1) for n in (few, more))
    return short + (long - short) * (wanted - few) / (more - few)


def peak_megabytes():
    """This process's largest resident memory so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def null_interval(datasets):
    """The 99.9% binomial interval of a rate of 5%."""
    return np.array(stats.binom.interval(0.999, datasets, LEVEL)) / datasets


def rate(p):
    """The share of p-values that reject at 5%."""
    return float(np.mean(np.asarray(p) <= LEVEL))


def null_rate(p):
    """A false-positive rate as a cell: bold above the interval, and italic below it."""
    low, high = null_interval(len(p))
    mark = "**" if rate(p) > high else "*" if rate(p) < low else ""
    return f"{mark}{100 * rate(p):.1f}{mark}"


def verdict(ratio, target):
    return f"{ratio:.1f}" if ratio < 100 else f"{ratio:.0f}", (
        f"{target:g}: {'met' if ratio >= target else 'missed'}"
    )


def header(*names):
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)

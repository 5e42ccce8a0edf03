"""The rows of the drift benchmark, summed up for a family and a bill."""

from collections import defaultdict

import numpy as np

from benchmarks.drift.cases import FAMILIES


class Results:
    """The rows of one family at one bill, with each rival at the setting of its least median error.

    Attributes:
        family: The family's key.
        bill: The bill.
        medians: The median error of each method at each of its settings.
        rows: Each method's row for each case.
        kept: The share of each case's signal that the quietest layout keeps. It is taken under a
            twirl, where the signal only decays.
    """

    def __init__(self, rows):
        self.family, self.bill = rows[0].family, rows[0].bill
        found = defaultdict(lambda: defaultdict(dict))
        for row in rows:
            found[row.method][row.setting][row.case] = row
        self.medians = {
            method: {name: np.median([r.rms for r in each.values()]) for name, each in own.items()}
            for method, own in found.items()
        }
        self.rows = {method: found[method][self.setting(method)] for method in found}
        self.kept = {case: row.kept for case, row in found["unmitigated"]["twirled"].items()}

    @property
    def title(self):
        """The family and the bill, in words."""
        shots = f"{self.bill:,} shots" if self.bill else "no shot noise"
        return f"{FAMILIES[self.family].title}, {shots}"

    def setting(self, method):
        """Return a method's best setting."""
        return min(self.medians[method], key=self.medians[method].get)

    def median(self, method):
        """Return a method's median error at that setting."""
        return min(self.medians[method].values())

    def ratios(self, above, below):
        """Return one method's error over another's, for each case that has both."""
        first, second = self.rows.get(above, {}), self.rows.get(below, {})
        return {
            case: first[case].rms / row.rms
            for case, row in second.items()
            if case in first and row.rms
        }

    def over_forecast(self, method):
        """Return our error over the plan's forecast of it for each case."""
        rows = self.rows.get(method, {})
        return {case: row.rms / row.forecast for case, row in rows.items() if row.forecast}

    def coverage(self, method):
        """Return the share of values within two ``stds_total``, and their median distance in it.

        Each case counts the same, however many terms it has. Without error bars, both are ``None``.
        """
        cases = [row.distances for row in self.rows.get(method, {}).values() if row.distances]
        if not cases:
            return None, None
        distances = np.concatenate(cases)
        weights = np.concatenate([np.full(len(each), 1 / len(each)) for each in cases])
        median = np.quantile(distances, 0.5, weights=weights, method="inverted_cdf")
        return np.average(distances <= 2, weights=weights), median

    def silent_misses(self, method):
        """Return the share of runs that miss with no warning, and the share due to chance."""
        rows = [row for row in self.rows.get(method, {}).values() if row.distances]
        if not rows:
            return None, None
        return np.mean([row.silent for row in rows]), np.mean([row.by_chance for row in rows])

    def false_alarms(self, method):
        """Return the share of healthy runs that warn, or ``None`` if no run is healthy."""
        rows = [row for row in self.rows.get(method, {}).values() if row.healthy]
        return sum(r.false_alarms for r in rows) / sum(r.healthy for r in rows) if rows else None


def summed_up(rows):
    """Return the results of each family and bill."""
    groups = defaultdict(list)
    for row in rows:
        groups[list(FAMILIES).index(row.family), row.bill].append(row)
    return [Results(groups[key]) for key in sorted(groups)]

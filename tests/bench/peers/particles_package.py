"""Our model in the `particles` package, which needs numpy 1 and so runs in a Python of its own.

Reads the case as a line of JSON. Each later line names a variant, and is answered with [CPU seconds, means].
"""

import json
import sys
import time

import numpy as np
import particles
from particles import distributions, state_space_models


class Cloud(distributions.ProbDist):
    """Rows of (level, change) after one step from `before`. One noise moves both, which no stock law expresses."""

    dim = 2

    def __init__(self, before, change, sd):
        self.before, self.change, self.sd = before, change, sd

    def rvs(self, size=None):
        after = np.empty((size, 2))
        after[:, 0] = np.minimum(np.maximum(self.before + np.random.normal(self.change, self.sd), 20), 600)
        after[:, 1] = after[:, 0] - self.before
        return after


class Glucose(state_space_models.StateSpaceModel):
    def __init__(self, case):
        self.params, self.sd, self.first = case["params"], case["sd_mgdl"], case["glucose"][0]
        weights = np.array([self.params["linear"], *self.params["hidden"]])
        self.own, self.output = weights[:, :2].copy(), np.array(self.params["output"])
        self.shared = (np.array(case["drivers"]) @ weights[:, 2:-1].T + weights[:, -1])[:, :, None]
        self.freedom = 2 ** (self.params["tail_order"] + 1) - 1

    def PX0(self):
        return distributions.IndepProd(
            distributions.Normal(self.first, self.sd), distributions.Normal(0, self.params["start_change_sd_mgdl"])
        )

    def PX(self, t, xp):
        units, level = self.own @ xp.T + self.shared[t], xp[:, 0]
        sd = self.params["noise_sd_mgdl"] + self.params["noise_sd_share"] * level
        return Cloud(level, units[0] + self.output @ np.tanh(units[1:]), sd)

    def PY(self, t, xp, x):
        return distributions.Student(self.freedom, x[:, 0], self.sd)


class OwnLikelihood(state_space_models.Bootstrap):
    """Goes round the package's Student, whose call to scipy.stats costs more than its arithmetic."""

    isAPF = False  # the inherited property searches dir(self) twice a step

    def logG(self, t, xp, x):
        model = self.ssm
        return -(model.freedom + 1) / 2 * np.log1p((x[:, 0] - self.data[t]) ** 2 / (model.freedom * model.sd**2))


def main():
    case = json.loads(sys.stdin.readline())
    model, variants = Glucose(case), {"stock": state_space_models.Bootstrap, "tuned": OwnLikelihood}
    for line in sys.stdin:
        np.random.seed(1)
        start = time.process_time()
        # Like ours, it resamples at every step and keeps no history.
        smc = particles.SMC(variants[line.strip()](model, case["glucose"]), N=500, ESSrmin=1, collect="off")
        means = [smc.W @ smc.X[:, 0] for _ in smc]
        print(json.dumps([time.process_time() - start, means]), flush=True)


if __name__ == "__main__":
    main()

"""The parameters that fitting starts from."""

from typing import Any

from edge.core import INPUT_NAMES

#: The inputs of the personal fit, as csrc/inputs.h lays them out.
FIT_INPUTS = slice(INPUT_NAMES.index("one"), INPUT_NAMES.index("hours_mean") + 1)

# Minutes to peak activity, in the order of ge_channel. They are not fitted: the corpus names no insulin, no
# absorption time and no exercise, and the network sees each stage of a response, so it can shift a peak itself.
PEAK_MINUTES = {
    "bolus": 65,
    "basal": 65,
    "long_insulin": 480,
    "fast_carbs": 25,
    "medium_carbs": 45,
    "slow_carbs": 80,
    "exercise": 30,
}


def starting_filters() -> dict[str, Any]:
    fit_inputs = len(INPUT_NAMES[FIT_INPUTS])
    return {
        "peak_min": list(PEAK_MINUTES.values()),
        "kalman": {"rate_fade_min": 20, "rate_sd_mgdl_per_min": 1.2, "reading_sd_mgdl": 2.5, "outlier_sds": 4},
        "particles": {
            "linear": [-0.015, 0.6, 0, 0, 0, 0.015, 0],
            "hidden": [[0] * 7] * 3,
            "output": [0] * 3,
            "noise_sd_mgdl": 3,
            "noise_sd_share": 0.015,
            "start_change_sd_mgdl": 6,
            "tail_order": 2,
        },
        "personal_fit": {"common": [[0] * fit_inputs] * 3, "penalty": [1e6] * fit_inputs},
        "cgm_sd_mgdl": 2.5,
        "meter_sd_share": 0.08,
    }

/* The network's inputs at a sensor reading. The trainer and the hub both take them from here. */
#ifndef GE_INPUTS_H
#define GE_INPUTS_H

#include "tracker.h"

/* A released model reads a leading part of this list, so add at the end and never change a meaning.
 * The GE_FIT_INPUTS that follow `glucose` are also the inputs of the personal fit. */
#define GE_EACH_INPUT(X)                                                                                              \
    X(glucose) X(one) X(above_mean) X(rate_0_5) X(rate_5_10) X(rate_10_15) X(rate_15_30) X(rate_30_60)                \
    X(rate_60_120) X(near_low) X(bolus_stage_1) X(bolus_stage_2) X(bolus_stage_3) X(carbs_now) X(carbs_next_30)       \
    X(carbs_later) X(basal_extra_early) X(basal_extra_active) X(exercise_early) X(exercise_active) X(clock_sin_1)     \
    X(clock_cos_1) X(clock_sin_2) X(clock_cos_2) X(hours_mean)                                                        \
    X(log_glucose) X(rate_15_20) X(rate_20_25) X(rate_30_45) X(rate_60_90) X(rate_120_180) X(at_low_limit)            \
    X(at_high_limit) X(elapsed) X(unbroken) X(interval) X(kalman_rate) X(kalman_offset) X(kalman_innovation)          \
    X(recent_surprise) X(usual_surprise) X(clock_sin_3) X(clock_cos_3) X(day_mean) X(usual_mean) X(usual_sd)          \
    X(usual_low_share) X(day_low_share) X(experience) X(profile_now) X(profile_30) X(profile_60) X(profile_120)       \
    X(profile_low_30) X(bolus_relative_1) X(bolus_relative_2) X(bolus_relative_3) X(bolus_recent) X(bolus_known)      \
    X(carbs_relative) X(carbs_recent) X(carbs_known) X(basal_relative_now) X(basal_relative_active) X(basal_known)    \
    X(long_extra) X(long_known) X(exercise_known) X(heart_rate_extra) X(heart_rate_known) X(personal_30)              \
    X(personal_60) X(personal_120) X(insulin_drive)

#define GE_INPUT_INDEX(name) GE_IN_##name,
enum { GE_EACH_INPUT(GE_INPUT_INDEX) GE_INPUTS };

extern const char *const ge_input_names[GE_INPUTS];

/* Call once after each sensor reading, since the personal fit learns from it. */
void ge_inputs_take(ge_tracker *tracker, float input[GE_INPUTS]);

#endif

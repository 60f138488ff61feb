#include "inputs.h"

#include <math.h>

#define NAME_OF(name) #name,
const char *const ge_input_names[GE_INPUTS] = {GE_EACH_INPUT(NAME_OF)};

#define SET(name, value) (input[GE_IN_##name] = (float)(value))
#define RADIANS_PER_MIN (6.283185307179586 / GE_DAY_MIN)
#define RECENT_MIN 15.0

_Static_assert(GE_IN_hours_mean - GE_IN_one + 1 == GE_FIT_INPUTS, "the personal fit reads `one` to `hours_mean`");

static void describe_trace(const ge_tracker *tracker, float *input) {
    enum { AGO_0, AGO_5, AGO_10, AGO_15, AGO_20, AGO_25, AGO_30, AGO_45, AGO_60, AGO_90, AGO_120, AGO_180, LAGS };
    static const double lag_min[LAGS] = {0, 5, 10, 15, 20, 25, 30, 45, 60, 90, 120, 180};
    const ge_history *history = &tracker->history;
    double past[LAGS];
    ge_history_lags(history, LAGS, lag_min, past);
#define SET_RATE(from, to) SET(rate_##from##_##to, (past[AGO_##from] - past[AGO_##to]) / (to - from))
    SET_RATE(0, 5), SET_RATE(5, 10), SET_RATE(10, 15), SET_RATE(15, 20), SET_RATE(20, 25), SET_RATE(15, 30);
    SET_RATE(30, 45), SET_RATE(30, 60), SET_RATE(60, 90), SET_RATE(60, 120), SET_RATE(120, 180);

    const double glucose = past[AGO_0];
    SET(glucose, glucose);
    SET(log_glucose, log(fmax(glucose, 20) / 140));
    SET(near_low, 1 / (1 + exp(fmin((glucose - 85) / 12, 30))));
    SET(at_low_limit, glucose <= 40);
    SET(at_high_limit, glucose >= 400);

    const unsigned back = ge_history_step_back(history);
    SET(elapsed, log(fmin(back ? ge_history_age(history, back) : 240, 240) / GE_STEP_MIN));
    SET(unbroken, sqrt(fmin((tracker->last_cgm - history->unbroken_since) / 180, 1)));
    SET(interval, fmax(ge_average_of(&tracker->habits.interval_min, GE_STEP_MIN, 0.1), GE_STEP_MIN));
    SET(kalman_rate, tracker->kalman.rate_mgdl_per_min);
    SET(kalman_offset, tracker->kalman.level_mgdl - glucose);
    SET(kalman_innovation, back && ge_history_age(history, back) <= 20 ? tracker->kalman.innovation_mgdl : 0);
}

static void describe_clock(double local_min, float *input) {
    const double angle = RADIANS_PER_MIN * (local_min - GE_DAY_MIN * floor(local_min / GE_DAY_MIN));
    const double sin_1 = sin(angle), cos_1 = cos(angle), sin_2 = 2 * sin_1 * cos_1, cos_2 = 2 * cos_1 * cos_1 - 1;
    SET(clock_sin_1, sin_1), SET(clock_cos_1, cos_1), SET(clock_sin_2, sin_2), SET(clock_cos_2, cos_2);
    SET(clock_sin_3, sin_2 * cos_1 + cos_2 * sin_1), SET(clock_cos_3, cos_2 * cos_1 - sin_2 * sin_1);
}

static void describe_habits(const ge_habits *habits, double local_min, float *input) {
    const double mean = ge_habits_mean_mgdl(habits), low_share = ge_habits_low_share(habits);
    const double usual_surprise = ge_average_of(&habits->usual_surprise_mgdl, 4, GE_HOUR_MIN);
    SET(above_mean, (double)input[GE_IN_glucose] - mean);
    SET(hours_mean, ge_average_of(&habits->hours_mgdl, mean, GE_HOUR_MIN) - mean);
    SET(day_mean, ge_average_of(&habits->day_mgdl, mean, 4 * GE_HOUR_MIN) - mean);
    SET(usual_mean, mean);
    SET(usual_sd, ge_habits_sd_mgdl(habits));
    SET(usual_low_share, sqrt(low_share));
    SET(day_low_share, sqrt(ge_average_of(&habits->day_low_share, low_share, 4 * GE_HOUR_MIN)));
    SET(experience, sqrt(fmin(habits->weeks_mgdl.weight / (7 * GE_DAY_MIN), 1)));
    SET(recent_surprise, log(1 + ge_average_of(&habits->recent_surprise_mgdl, usual_surprise, 5)));
    SET(usual_surprise, log(1 + usual_surprise));

    const double now = ge_habits_above_mean_mgdl(habits, local_min);
    SET(profile_now, now);
    SET(profile_30, ge_habits_above_mean_mgdl(habits, local_min + 30) - now);
    SET(profile_60, ge_habits_above_mean_mgdl(habits, local_min + 60) - now);
    SET(profile_120, ge_habits_above_mean_mgdl(habits, local_min + 120) - now);
    SET(profile_low_30, sqrt(ge_habits_low_share_at(habits, local_min + 30)) - sqrt(low_share));
}

static double recency(double age_min) { return RECENT_MIN * RECENT_MIN / (RECENT_MIN * RECENT_MIN + age_min * age_min); }

/* A stream that is absent is unknown, not zero: all its inputs are 0, with its `known` flag. */
static void describe_insulin(const ge_therapy *therapy, float *input) {
    const double *bolus = therapy->response[GE_BOLUS].stage, usual_bolus = ge_therapy_usual_bolus_u(therapy);
    const double bolus_age = therapy->time - therapy->last_seen[GE_BOLUS];
    for (int i = 0; i < 3; i++) {
        input[GE_IN_bolus_stage_1 + i] = (float)bolus[i];
        input[GE_IN_bolus_relative_1 + i] = (float)(bolus[i] / usual_bolus);
    }
    SET(bolus_known, bolus_age < GE_DAY_MIN);
    SET(bolus_recent, bolus_age < GE_DAY_MIN ? recency(bolus_age) : 0);

    if (ge_therapy_knows_basal(therapy)) {
        const ge_response *basal = &therapy->response[GE_BASAL];
        const double usual = ge_therapy_usual_basal_u_per_min(therapy), scale = fmax(usual, 0.1 / 60);
        SET(basal_extra_early, 60 * (basal->rate_per_min * basal->stage[0] - usual));
        SET(basal_extra_active, 60 * (ge_response_activity(basal) - usual));
        SET(basal_relative_now, (ge_therapy_basal_u_per_min(therapy) - usual) / scale);
        SET(basal_relative_active, (ge_response_activity(basal) - usual) / scale);
        SET(basal_known, 1);
    }
    SET(long_extra, 60 * ge_therapy_extra_long_u_per_min(therapy) / usual_bolus);
    SET(long_known, ge_therapy_knows_long_insulin(therapy));
}

static void describe_carbs(const ge_therapy *therapy, float *input) {
    double age = INFINITY;
    for (int i = GE_FAST_CARBS; i <= GE_SLOW_CARBS; i++) age = fmin(age, therapy->time - therapy->last_seen[i]);
    if (age >= GE_DAY_MIN) return;
    const double on_board = ge_therapy_carbs_left_g(therapy, 0), later = ge_therapy_carbs_left_g(therapy, 30);
    SET(carbs_now, ge_therapy_carbs_g_per_min(therapy));
    SET(carbs_next_30, on_board - later);
    SET(carbs_later, later);
    SET(carbs_relative, on_board / ge_average_of(&therapy->usual_meal_g, 45, 2));
    SET(carbs_recent, recency(age));
    SET(carbs_known, 1);
}

static void describe_activity(const ge_tracker *tracker, float *input) {
    const ge_therapy *therapy = &tracker->therapy;
    const ge_response *exercise = &therapy->response[GE_EXERCISE];
    SET(exercise_early, exercise->rate_per_min * exercise->stage[0]);
    SET(exercise_active, ge_response_activity(exercise));
    SET(exercise_known, therapy->time - therapy->last_seen[GE_EXERCISE] < 12 * GE_HOUR_MIN);
    if (therapy->time - tracker->last_heart_rate > 20) return;
    SET(heart_rate_extra, tracker->heart_rate - ge_average_of(&tracker->habits.heart_rate, 75, GE_HOUR_MIN));
    SET(heart_rate_known, 1);
}

void ge_inputs_take(ge_tracker *tracker, float input[GE_INPUTS]) {
    for (int i = 0; i < GE_INPUTS; i++) input[i] = 0;
    const double local_min = tracker->last_cgm + tracker->utc_offset_min;
    SET(one, 1);
    describe_trace(tracker, input);
    describe_clock(local_min, input);
    describe_habits(&tracker->habits, local_min, input);
    describe_insulin(&tracker->therapy, input);
    describe_carbs(&tracker->therapy, input);
    describe_activity(tracker, input);
    const double extra_u_per_h = ge_tracker_extra_insulin_u_per_h(&tracker->therapy);
    SET(insulin_drive, ge_within(extra_u_per_h / ge_therapy_usual_bolus_u(&tracker->therapy), -10, 10));
    /* Long-decayed doses would be subnormal floats, which many processors multiply slowly. */
    for (int i = 0; i < GE_INPUTS; i++)
        if (fabsf(input[i]) < 1e-12f) input[i] = 0;
    ge_personal_fit_step(&tracker->personal_fit, tracker->last_cgm, input[GE_IN_glucose], input + GE_IN_one,
                         input + GE_IN_personal_30);
}

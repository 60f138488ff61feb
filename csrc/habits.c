#include "habits.h"

#include <math.h>

/* Priors are round figures for type 1 diabetes; a day of readings outweighs them. */
#define PRIOR_MEAN_MGDL 155.0
#define PRIOR_SD_MGDL 55.0
#define PRIOR_LOW_SHARE 0.025
#define PRIOR_WEIGHT_MIN (8 * GE_HOUR_MIN)
#define BIN_MIN (GE_DAY_MIN / GE_DAY_BINS)
#define BIN_MEMORY_MIN (40 * BIN_MIN)
#define BIN_PRIOR_WEIGHT_MIN (8 * BIN_MIN)

/* The bin at or before a time of day, and how far that time lies towards the next bin. */
static int bin_of(double local_min, double *onward) {
    const double position = local_min / BIN_MIN, whole = floor(position);
    *onward = position - whole;
    return (int)(whole - GE_DAY_BINS * floor(whole / GE_DAY_BINS));
}

static void add_by_time(ge_average bins[GE_DAY_BINS], double value, double minutes, double local_min) {
    double onward;
    const int bin = bin_of(local_min, &onward);
    ge_average_add(&bins[bin], value, minutes * (1 - onward), BIN_MEMORY_MIN);
    ge_average_add(&bins[(bin + 1) % GE_DAY_BINS], value, minutes * onward, BIN_MEMORY_MIN);
}

static double read_by_time(const ge_average bins[GE_DAY_BINS], double prior, double local_min) {
    double onward;
    const int bin = bin_of(local_min, &onward);
    return (1 - onward) * ge_average_of(&bins[bin], prior, BIN_PRIOR_WEIGHT_MIN) +
           onward * ge_average_of(&bins[(bin + 1) % GE_DAY_BINS], prior, BIN_PRIOR_WEIGHT_MIN);
}

void ge_habits_add_glucose(ge_habits *habits, double glucose_mgdl, double minutes, double local_min) {
    const double low = glucose_mgdl < GE_LOW_MGDL;
    ge_average_add(&habits->hours_mgdl, glucose_mgdl, minutes, 6 * GE_HOUR_MIN);
    ge_average_add(&habits->day_mgdl, glucose_mgdl, minutes, 1.5 * GE_DAY_MIN);
    ge_average_add(&habits->weeks_mgdl, glucose_mgdl, minutes, 14 * GE_DAY_MIN);
    ge_average_add(&habits->weeks_squared, glucose_mgdl * glucose_mgdl, minutes, 14 * GE_DAY_MIN);
    ge_average_add(&habits->day_low_share, low, minutes, GE_DAY_MIN);
    ge_average_add(&habits->weeks_low_share, low, minutes, 14 * GE_DAY_MIN);
    add_by_time(habits->above_mean_mgdl, glucose_mgdl - ge_habits_mean_mgdl(habits), minutes, local_min);
    add_by_time(habits->low_share, low, minutes, local_min);
}

void ge_habits_add_surprise(ge_habits *habits, double surprise_mgdl, double minutes) {
    ge_average_add(&habits->recent_surprise_mgdl, surprise_mgdl, minutes, 40);
    ge_average_add(&habits->usual_surprise_mgdl, surprise_mgdl, minutes, GE_DAY_MIN);
}

double ge_habits_mean_mgdl(const ge_habits *habits) {
    return ge_average_of(&habits->weeks_mgdl, PRIOR_MEAN_MGDL, PRIOR_WEIGHT_MIN);
}

double ge_habits_sd_mgdl(const ge_habits *habits) {
    const double prior_squared = PRIOR_MEAN_MGDL * PRIOR_MEAN_MGDL + PRIOR_SD_MGDL * PRIOR_SD_MGDL;
    const double mean = ge_habits_mean_mgdl(habits);
    return sqrt(fmax(ge_average_of(&habits->weeks_squared, prior_squared, PRIOR_WEIGHT_MIN) - mean * mean, 1));
}

double ge_habits_low_share(const ge_habits *habits) {
    return ge_average_of(&habits->weeks_low_share, PRIOR_LOW_SHARE, PRIOR_WEIGHT_MIN);
}

double ge_habits_above_mean_mgdl(const ge_habits *habits, double local_min) {
    return read_by_time(habits->above_mean_mgdl, 0, local_min);
}

double ge_habits_low_share_at(const ge_habits *habits, double local_min) {
    return read_by_time(habits->low_share, ge_habits_low_share(habits), local_min);
}

/* What is usual for this person and their sensor, learned from the past alone. */
#ifndef GE_HABITS_H
#define GE_HABITS_H

#include "average.h"

#define GE_DAY_BINS 48
#define GE_LOW_MGDL 70.0

typedef struct {
    ge_average hours_mgdl, day_mgdl, weeks_mgdl, weeks_squared, day_low_share, weeks_low_share;
    ge_average recent_surprise_mgdl, usual_surprise_mgdl, interval_min, heart_rate;
    /* By time of day: glucose above the person's mean, and the share of time spent low. */
    ge_average above_mean_mgdl[GE_DAY_BINS], low_share[GE_DAY_BINS];
} ge_habits;

/* A reading stands for `minutes` of the person's life. `local_min` is their clock, in minutes since 1970. */
void ge_habits_add_glucose(ge_habits *habits, double glucose_mgdl, double minutes, double local_min);
void ge_habits_add_surprise(ge_habits *habits, double surprise_mgdl, double minutes);
double ge_habits_mean_mgdl(const ge_habits *habits);
double ge_habits_sd_mgdl(const ge_habits *habits);
double ge_habits_low_share(const ge_habits *habits);
double ge_habits_above_mean_mgdl(const ge_habits *habits, double local_min);
double ge_habits_low_share_at(const ge_habits *habits, double local_min);

#endif

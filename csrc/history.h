/* The last hours of sensor readings. Times are minutes since 1970. */
#ifndef GE_HISTORY_H
#define GE_HISTORY_H

/* Three hours of readings 45 seconds apart. A power of two, so that the count may wrap. */
#define GE_HISTORY_SIZE 256
/* Readings closer than this count as one step of a 5-minute sensor. */
#define GE_MIN_STEP_MIN 3.75
#define GE_MAX_STEPS_BACK 8

typedef struct {
    double time[GE_HISTORY_SIZE];
    float glucose_mgdl[GE_HISTORY_SIZE];
    unsigned next, count;
    double unbroken_since;
} ge_history;

void ge_history_add(ge_history *history, double time, double glucose_mgdl);
/* Minutes from the reading `back` places before the newest to the newest. */
double ge_history_age(const ge_history *history, unsigned back);
/* How many places before the newest lies the reading nearest to one 5-minute step ago; 0 if there is none. */
unsigned ge_history_step_back(const ge_history *history);
/* Glucose at rising `lag_min` before the newest reading, on straight lines between readings. */
void ge_history_lags(const ge_history *history, int count, const double *lag_min, double *glucose_mgdl);

#endif

#include "outlook.h"

#include <math.h>

#define SENSOR_LOW_MGDL 39.0
#define STEPS_IN_A_LOW 3
#define ONSET_STEPS 6
#define BINS ((int)GE_HIGHEST_MGDL + 1)

/* A quantile from counts in bins 1 mg/dL wide, which needs no sorting. */
static double quantile(const uint16_t count[BINS], double share) {
    double wanted = share * GE_PARTICLES;
    int bin = 0;
    while (count[bin] < wanted) wanted -= count[bin++];
    return bin + wanted / count[bin];
}

/* Like a sensor, the curves stop at Low. */
static float readable(double glucose_mgdl) { return (float)ge_within(glucose_mgdl, SENSOR_LOW_MGDL, GE_HIGHEST_MGDL); }

bool ge_outlook_of(const ge_tracker *tracker, ge_outlook *outlook) {
    if (!ge_tracker_is_tracking(tracker)) return false;
    ge_particles cloud = tracker->particles;
    ge_therapy therapy = tracker->therapy;
    const float steps_ago = ge_tracker_steps_ago(tracker);
    outlook->level_mgdl = readable(ge_particles_mean(&cloud, steps_ago));
    outlook->rate_mgdl_per_min = (ge_particles_mean(&cloud, 0) - ge_particles_mean(&cloud, 1)) / (float)GE_STEP_MIN;

    uint8_t steps_low[GE_PARTICLES] = {0};
    for (int point = 0; point < GE_CURVE_POINTS; point++) {
        float drivers[GE_DRIVERS], level[GE_PARTICLES];
        ge_therapy_advance(&therapy, tracker->particle_time + point * GE_STEP_MIN);
        ge_tracker_drivers(tracker, &therapy, drivers);
        ge_particles_step(&cloud, drivers);
        ge_particles_levels(&cloud, steps_ago, level);

        uint16_t count[BINS] = {0};
        for (int i = 0; i < GE_PARTICLES; i++) count[(int)ge_within(level[i], 0, BINS - 1)]++;
        const double mean = ge_particles_mean(&cloud, steps_ago);
        outlook->mean_mgdl[point] = readable(mean);
        outlook->q05_mgdl[point] = readable(fmin(quantile(count, 0.05), mean));
        outlook->q95_mgdl[point] = readable(fmax(quantile(count, 0.95), mean));

        if (point >= ONSET_STEPS + STEPS_IN_A_LOW - 1) continue;
        for (int i = 0; i < GE_PARTICLES; i++)
            if (steps_low[i] < STEPS_IN_A_LOW) steps_low[i] = level[i] < (float)GE_LOW_MGDL ? steps_low[i] + 1 : 0;
    }
    int lows = 0;
    for (int i = 0; i < GE_PARTICLES; i++) lows += steps_low[i] == STEPS_IN_A_LOW;
    outlook->p_low_30 = (float)lows / GE_PARTICLES;
    return true;
}

#include "outlook.h"

#include <math.h>

#define SENSOR_LOW_MGDL 39.0
#define STEPS_IN_A_LOW 3
#define ONSET_STEPS 6
#define BINS ((int)GE_HIGHEST_MGDL + 1)

/* A quantile from counts in bins 1 mg/dL wide, which needs no sorting. */
static double quantile(const uint16_t count[BINS], int lowest_bin, int percent) {
    int wanted = percent * GE_PARTICLES / 100, bin = lowest_bin;
    while (count[bin] < wanted) wanted -= count[bin++];
    return bin + (double)wanted / count[bin];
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

        /* Apart from the counting, so that the compiler can use vectors. */
        int16_t bin[GE_PARTICLES], lowest_bin = BINS - 1;
        for (int i = 0; i < GE_PARTICLES; i++) {
            const int16_t whole = (int16_t)level[i];
            bin[i] = whole < 0 ? 0 : whole >= BINS ? BINS - 1 : whole;
            lowest_bin = bin[i] < lowest_bin ? bin[i] : lowest_bin;
        }
        uint16_t count[BINS] = {0};
        for (int i = 0; i < GE_PARTICLES; i++) count[bin[i]]++;
        const double mean = ge_particles_mean(&cloud, steps_ago);
        outlook->mean_mgdl[point] = readable(mean);
        outlook->q05_mgdl[point] = readable(fmin(quantile(count, lowest_bin, 5), mean));
        outlook->q95_mgdl[point] = readable(fmax(quantile(count, lowest_bin, 95), mean));

        if (point >= ONSET_STEPS + STEPS_IN_A_LOW - 1) continue;
        for (int i = 0; i < GE_PARTICLES; i++) {
            const uint8_t in_a_row = bin[i] < (int)GE_LOW_MGDL ? steps_low[i] + 1 : 0;
            steps_low[i] = steps_low[i] == STEPS_IN_A_LOW ? STEPS_IN_A_LOW : in_a_row;
        }
    }
    int lows = 0;
    for (int i = 0; i < GE_PARTICLES; i++) lows += steps_low[i] == STEPS_IN_A_LOW;
    outlook->p_low_30 = (float)lows / GE_PARTICLES;
    return true;
}

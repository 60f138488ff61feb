#include "particle.h"

#include <math.h>

#include "particle_loops.h"

#define LOST_SDS 3.0f
#define MAX_TAIL_ORDER 8
/* Inputs and parameters under this keep every product finite in single precision. */
#define MAX_MAGNITUDE 1e6f

static const ge_particle_loops *loops(void) {
#ifdef GE_HAS_AVX2_LOOPS
    if (__builtin_cpu_supports("avx2")) return &ge_avx2_loops;
#endif
    return &ge_base_loops;
}

const char *ge_vector_path(void) { return loops()->name; }

/* The high bits of Knuth's 64-bit linear congruential generator. Each draw seeds one pass over the particles. */
static uint32_t next_random(ge_particles *cloud) {
    cloud->random_state = cloud->random_state * 6364136223846793005ULL + 1442695040888963407ULL;
    return (uint32_t)(cloud->random_state >> 32);
}

static bool are_moderate(const float *values, int count) {
    for (int i = 0; i < count; i++)
        if (!(fabsf(values[i]) < MAX_MAGNITUDE)) return false;
    return true;
}

static bool is_measurement(float glucose_mgdl, float sd_mgdl) {
    return fabsf(glucose_mgdl) < MAX_MAGNITUDE && sd_mgdl > 1e-3f && sd_mgdl < MAX_MAGNITUDE;
}

static float within(float value, float least, float most) { return fminf(fmaxf(value, least), most); }

bool ge_particles_init(ge_particles *cloud, const ge_particle_params *params, uint64_t seed) {
    const float noise[] = {params->noise_sd_mgdl, params->noise_sd_share, params->start_change_sd_mgdl};
    bool valid = are_moderate(params->linear, GE_UNIT_WEIGHTS) && are_moderate(params->output, GE_HIDDEN_UNITS) &&
                 are_moderate(noise, 3) && params->tail_order >= 0 && params->tail_order <= MAX_TAIL_ORDER;
    for (int j = 0; j < GE_HIDDEN_UNITS; j++) valid = valid && are_moderate(params->hidden[j], GE_UNIT_WEIGHTS);
    if (!valid) return false;
    *cloud = (ge_particles){.params = *params, .random_state = seed};
    return true;
}

/* Put every `stride`th particle near a level. */
static void redraw(ge_particles *cloud, int stride, float level_mgdl, float sd_mgdl, float change_mgdl) {
    float level_noise[GE_PARTICLE_SLOTS], change_noise[GE_PARTICLE_SLOTS];
    loops()->draw_normals(next_random(cloud), level_noise);
    loops()->draw_normals(next_random(cloud), change_noise);
    const float span = GE_HIGHEST_MGDL - GE_LOWEST_MGDL;
    for (int i = 0; i < GE_PARTICLE_SLOTS; i += stride) {
        cloud->level_mgdl[i] = within(level_mgdl + sd_mgdl * level_noise[i], GE_LOWEST_MGDL, GE_HIGHEST_MGDL);
        cloud->change_mgdl[i] = within(change_mgdl + cloud->params.start_change_sd_mgdl * change_noise[i], -span, span);
    }
}

bool ge_particles_start(ge_particles *cloud, float level_mgdl, float sd_mgdl) {
    if (!is_measurement(level_mgdl, sd_mgdl)) return false;
    redraw(cloud, 1, level_mgdl, sd_mgdl, 0);
    cloud->steps_unmeasured = 0;
    cloud->lost = false;
    return true;
}

bool ge_particles_step(ge_particles *cloud, const float drivers[GE_DRIVERS]) {
    if (!are_moderate(drivers, GE_DRIVERS)) return false;
    loops()->step(cloud, drivers, next_random(cloud));
    if (cloud->steps_unmeasured < INT16_MAX) cloud->steps_unmeasured++;
    return true;
}

/* One wild reading cannot be told from a real jump, so half the particles take each view and the next reading
 * decides. If that one is far off too, all of them move. */
static void recover(ge_particles *cloud, float glucose_mgdl, float sd_mgdl, float steps_ago) {
    const float level = ge_particles_mean(cloud, steps_ago);
    const float change = ge_particles_mean(cloud, 0) - ge_particles_mean(cloud, 1);
    const float likely_change = change + (glucose_mgdl - level) / (float)(cloud->steps_unmeasured + 1);
    redraw(cloud, cloud->lost ? 1 : 2, glucose_mgdl + steps_ago * likely_change, sd_mgdl, likely_change);
}

bool ge_particles_measure(ge_particles *cloud, float glucose_mgdl, float sd_mgdl, float steps_ago) {
    if (!is_measurement(glucose_mgdl, sd_mgdl) || !(fabsf(steps_ago) <= 1)) return false;
    int32_t weight[GE_PARTICLE_SLOTS];
    const bool lost = loops()->weigh(cloud, glucose_mgdl, sd_mgdl, steps_ago, weight) > LOST_SDS * LOST_SDS;
    loops()->resample(cloud, weight, (float)(next_random(cloud) >> 8) / (1 << 24));
    if (lost) recover(cloud, glucose_mgdl, sd_mgdl, steps_ago);
    cloud->lost = lost;
    cloud->steps_unmeasured = 0;
    return true;
}

float ge_particles_mean(const ge_particles *cloud, float steps_ago) { return loops()->mean(cloud, steps_ago); }

void ge_particles_levels(const ge_particles *cloud, float steps_ago, float level_mgdl[GE_PARTICLES]) {
    for (int i = 0; i < GE_PARTICLES; i++) level_mgdl[i] = cloud->level_mgdl[i] - steps_ago * cloud->change_mgdl[i];
}

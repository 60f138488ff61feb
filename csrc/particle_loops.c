#include "particle_loops.h"

#include "vector.h"

#ifndef GE_LOOPS
#define GE_LOOPS ge_base_loops
#endif

#define EACH_VECTOR(i) for (int i = 0; i < GE_PARTICLE_SLOTS; i += GE_LANES)

static inline floats normals_at(uint32_t counter, int slot) {
    return normal_of(hash_of(lane_numbers() + (counter + (uint32_t)slot)));
}

static inline floats levels_at(const ge_particles *cloud, int slot, float steps_ago) {
    return load(cloud->level_mgdl + slot) - steps_ago * load(cloud->change_mgdl + slot);
}

static void draw_normals(uint32_t counter, float normal[GE_PARTICLE_SLOTS]) {
    EACH_VECTOR(i) store(normal + i, normals_at(counter, i));
}

/* The part of a unit's input that all particles share. */
static float shared_input(const float weight[GE_UNIT_WEIGHTS], const float drivers[GE_DRIVERS]) {
    float sum = weight[GE_UNIT_WEIGHTS - 1];
    for (int i = 0; i < GE_DRIVERS; i++) sum += weight[2 + i] * drivers[i];
    return sum;
}

static void step(ge_particles *cloud, const float drivers[GE_DRIVERS], uint32_t counter) {
    const ge_particle_params params = cloud->params;
    const float linear_shared = shared_input(params.linear, drivers);
    float next[GE_PARTICLE_SLOTS];
    /* Several short loops, so that each keeps its constants in registers. */
    EACH_VECTOR(i) {
        const floats level = load(cloud->level_mgdl + i), change = load(cloud->change_mgdl + i);
        const floats noise = (params.noise_sd_mgdl + params.noise_sd_share * level) * normals_at(counter, i);
        store(next + i, (params.linear[0] * level + params.linear[1] * change) + (linear_shared + noise));
    }
    for (int j = 0; j < GE_HIDDEN_UNITS; j++) {
        const float *weight = params.hidden[j];
        const float shared = shared_input(weight, drivers);
        EACH_VECTOR(i) {
            const floats input = weight[0] * load(cloud->level_mgdl + i) + weight[1] * load(cloud->change_mgdl + i);
            store(next + i, load(next + i) + params.output[j] * tanh_of(input + shared));
        }
    }
    EACH_VECTOR(i) {
        const floats before = load(cloud->level_mgdl + i);
        const floats after = clamp(before + load(next + i), GE_LOWEST_MGDL, GE_HIGHEST_MGDL);
        store(cloud->level_mgdl + i, after);
        store(cloud->change_mgdl + i, after - before);
    }
}

static float weigh(const ge_particles *cloud, float glucose_mgdl, float sd_mgdl, float steps_ago,
                   int32_t weight[GE_PARTICLE_SLOTS]) {
    const int order = cloud->params.tail_order;
    const float freedom = (float)((2 << order) - 1), per_sd = 1 / sd_mgdl;
    float squared[GE_PARTICLE_SLOTS];
    EACH_VECTOR(i) {
        const floats distance = (levels_at(cloud, i, steps_ago) - glucose_mgdl) * per_sd;
        store(squared + i, distance * distance);
    }
    for (int i = GE_PARTICLES; i < GE_PARTICLE_SLOTS; i++) squared[i] = squared[0];
    floats least = load(squared);
    EACH_VECTOR(i) least = lesser(least, load(squared + i));
    float nearest = least[0];
    for (int lane = 1; lane < GE_LANES; lane++) nearest = least[lane] < nearest ? least[lane] : nearest;

    /* (1 + d^2 / v)^-((v + 1) / 2), relative to the nearest particle. The power is 2^order: no exp, no log. */
    EACH_VECTOR(i) {
        floats likelihood = (freedom + nearest) / (freedom + load(squared + i));
        for (int k = 0; k < order; k++) likelihood = greater(likelihood * likelihood, splat(1e-12f));
        store_ints(weight + i, __builtin_convertvector(likelihood * (float)GE_TOP_WEIGHT, ints));
    }
    for (int i = GE_PARTICLES; i < GE_PARTICLE_SLOTS; i++) weight[i] = 0;
    return nearest;
}

static void resample(ge_particles *cloud, const int32_t weight[GE_PARTICLE_SLOTS], float offset) {
    int32_t end[GE_PARTICLE_SLOTS];
    ints total = {0};
    EACH_VECTOR(i) {
        ints sum = load_ints(weight + i);
        for (int stage = 0; stage < GE_SCAN_STAGES; stage++) sum += lanes_behind(sum, stage);
        store_ints(end + i, total + sum);
        total += last_lane(sum);
    }
    /* end[i] becomes the number of the comb's teeth that fall on particles 0 to i. */
    const float teeth_per_weight = (float)GE_PARTICLES / (float)total[0];
    EACH_VECTOR(i) {
        const floats teeth = __builtin_convertvector(load_ints(end + i), floats) * teeth_per_weight + offset;
        store_ints(end + i, __builtin_convertvector(lesser(teeth, splat((float)GE_PARTICLES)), ints));
    }
    /* A tooth's parent is the first particle that ends after it. Marks and a running maximum avoid branches. */
    int32_t parent[GE_PARTICLE_SLOTS] = {0};
#pragma GCC unroll 10
    for (int i = 0; i < GE_PARTICLES - 1; i++) parent[end[i]] = i + 1;
    ints latest = {0};
    EACH_VECTOR(i) {
        ints mark = load_ints(parent + i);
        for (int stage = 0; stage < GE_SCAN_STAGES; stage++) mark = greater_index(mark, lanes_behind(mark, stage));
        store_ints(parent + i, greater_index(latest, mark));
        latest = greater_index(latest, last_lane(mark));
    }
    /* Side by side, so that one load fetches a parent. */
    struct particle {
        float level_mgdl, change_mgdl;
    } before[GE_PARTICLES], after[GE_PARTICLES];
    for (int i = 0; i < GE_PARTICLES; i++) before[i] = (struct particle){cloud->level_mgdl[i], cloud->change_mgdl[i]};
#pragma GCC unroll 10
    for (int i = 0; i < GE_PARTICLES; i++) memcpy(&after[i], &before[parent[i]], sizeof after[i]);
    for (int i = 0; i < GE_PARTICLES; i++) {
        cloud->level_mgdl[i] = after[i].level_mgdl;
        cloud->change_mgdl[i] = after[i].change_mgdl;
    }
}

static float mean(const ge_particles *cloud, float steps_ago) {
    /* Summed as integers, so that every vector width gives the same bits. */
    const float per_mgdl = 1024;
    enum { IN_WHOLE_VECTORS = GE_PARTICLES / GE_LANES * GE_LANES };
    ints sums = {0};
    for (int i = 0; i < IN_WHOLE_VECTORS; i += GE_LANES)
        sums += __builtin_convertvector(levels_at(cloud, i, steps_ago) * per_mgdl, ints);
    int32_t sum = 0;
    for (int lane = 0; lane < GE_LANES; lane++) sum += sums[lane];
    for (int i = IN_WHOLE_VECTORS; i < GE_PARTICLES; i++)
        sum += (int32_t)((cloud->level_mgdl[i] - steps_ago * cloud->change_mgdl[i]) * per_mgdl);
    return (float)sum / (per_mgdl * GE_PARTICLES);
}

const ge_particle_loops GE_LOOPS = {GE_VECTOR_NAME, draw_normals, step, weigh, resample, mean};

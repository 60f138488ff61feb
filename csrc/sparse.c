#include "sparse.h"

#include <math.h>

#include "average.h"

#define MAX_MAGNITUDE 1e5

static const int driver_of[GE_SPARSE_INPUTS] = {0, 0, 1, 1, 1, 2, 2};

static bool are_within(const double *values, int count, double least) {
    for (int i = 0; i < count; i++)
        if (!(values[i] >= least && values[i] < MAX_MAGNITUDE)) return false;
    return true;
}

static bool has_particles(const ge_sparse *model) { return model->params.filter >= GE_NET_PARTICLES; }

bool ge_sparse_init(ge_sparse *model, const ge_sparse_params *params, uint64_t seed) {
    ge_sparse fresh = {.params = *params, .net_mgdl = params->start_mgdl, .net_before_mgdl = params->start_mgdl};
    fresh.error.now_variance = fresh.error.before_variance = params->start_sd_mgdl * params->start_sd_mgdl;
    const double *theta = params->error.theta;
    const double positive[] = {params->step_min, params->start_mgdl, params->start_sd_mgdl, params->reading_sd_mgdl,
                               params->renal_threshold_mgdl};
    /* Outside this triangle the error would grow without bound. */
    const bool is_stable = fabs(theta[1]) <= 1 && fabs(theta[0]) <= 1 - theta[1];
    bool valid = params->filter >= 0 && params->filter < GE_SPARSE_FILTERS && is_stable &&
                 are_within(positive, 5, 0.01) && are_within(params->gain, GE_SPARSE_INPUTS, 0) &&
                 are_within(params->compartment, 9, 0) && are_within(&params->error.noise_sd_mgdl, 1, 0) &&
                 ge_particles_init(&fresh.particles, &params->net, seed) &&
                 ge_particles_start(&fresh.particles, (float)params->start_mgdl, (float)params->start_sd_mgdl);
    for (int i = 0; i < GE_SPARSE_INPUTS; i++) valid = valid && ge_response_init(&fresh.response[i], params->peak_min[i]);
    if (valid) *model = fresh;
    return valid;
}

bool ge_sparse_add(ge_sparse *model, int input, double amount) {
    return input >= 0 && input < GE_SPARSE_INPUTS && are_within(&amount, 1, 0) &&
           ge_response_add(&model->response[input], amount);
}

static double unit_input(const float weight[GE_UNIT_WEIGHTS], const ge_sparse *model, const float drivers[GE_DRIVERS]) {
    double sum = weight[0] * model->net_mgdl + weight[1] * (model->net_mgdl - model->net_before_mgdl);
    for (int i = 0; i < GE_DRIVERS; i++) sum += (double)weight[2 + i] * drivers[i];
    return sum + weight[GE_UNIT_WEIGHTS - 1];
}

static void step_net(ge_sparse *model, const float drivers[GE_DRIVERS]) {
    const ge_particle_params *net = &model->params.net;
    double change = unit_input(net->linear, model, drivers);
    for (int j = 0; j < GE_HIDDEN_UNITS; j++) change += net->output[j] * tanh(unit_input(net->hidden[j], model, drivers));
    model->net_before_mgdl = model->net_mgdl;
    model->net_mgdl = ge_within(model->net_mgdl + change, GE_LOWEST_MGDL, GE_HIGHEST_MGDL);
}

/* The particles' own step then adds the noise. */
static void drift_by_compartment(ge_sparse *model, double insulin, double food, double exercise) {
    const double *c = model->params.compartment, release = exp(-c[2] * insulin);
    for (int i = 0; i < GE_PARTICLE_SLOTS; i++) {
        const double level = model->particles.level_mgdl[i];
        const double liver = fmax(0, c[1] * (release - c[3] * level));
        const double used = c[4] * insulin * (level + c[5]) + c[6] * sqrt(level) + c[8] * exercise;
        const double renal = level > model->params.renal_threshold_mgdl ? c[7] * level * level * level : 0;
        const double next = level + c[0] * food + liver - used - renal;
        model->particles.level_mgdl[i] = (float)ge_within(next, GE_LOWEST_MGDL, GE_HIGHEST_MGDL);
    }
}

void ge_sparse_step(ge_sparse *model) {
    float drivers[GE_DRIVERS] = {0};
    for (int i = 0; i < GE_SPARSE_INPUTS; i++) {
        ge_response_advance(&model->response[i], model->params.step_min, 0);
        const double drive = model->params.gain[i] * ge_response_activity(&model->response[i]);
        drivers[driver_of[i]] += (float)ge_within(drive, 0, MAX_MAGNITUDE);
    }
    if (model->params.filter == GE_COMPARTMENT_PARTICLES) drift_by_compartment(model, drivers[0], drivers[1], drivers[2]);
    if (has_particles(model)) {
        ge_particles_step(&model->particles, drivers);
    } else {
        step_net(model, drivers);
        ge_error_predict(&model->error, &model->params.error);
    }
}

bool ge_sparse_measure(ge_sparse *model, double glucose_mgdl) {
    if (!are_within(&glucose_mgdl, 1, 0)) return false;
    const double sd_mgdl = model->params.reading_sd_mgdl;
    if (has_particles(model)) return ge_particles_measure(&model->particles, (float)glucose_mgdl, (float)sd_mgdl, 0);
    if (model->params.filter == GE_TEACHER_FORCED) model->net_mgdl = glucose_mgdl;
    else ge_error_update(&model->error, glucose_mgdl - model->net_mgdl, sd_mgdl);
    return true;
}

double ge_sparse_mean_mgdl(const ge_sparse *model) {
    return has_particles(model) ? ge_particles_mean(&model->particles, 0) : model->net_mgdl + model->error.now_mgdl;
}

double ge_sparse_sd_mgdl(const ge_sparse *model) {
    if (!has_particles(model)) return sqrt(model->error.now_variance);
    float level[GE_PARTICLES];
    ge_particles_levels(&model->particles, 0, level);
    const double mean = ge_sparse_mean_mgdl(model);
    double sum = 0;
    for (int i = 0; i < GE_PARTICLES; i++) sum += (level[i] - mean) * (level[i] - mean);
    return sqrt(sum / GE_PARTICLES);
}

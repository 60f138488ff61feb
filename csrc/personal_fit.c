#include "personal_fit.h"

#include <math.h>
#include <string.h>

#include "average.h"
#include "history.h"

#define SOLVE_EVERY_MIN (3 * GE_HOUR_MIN)
#define MEMORY_MIN (60 * GE_DAY_MIN)
#define TOLERANCE_MIN 2.5
#define MAX_CORRECTION_MGDL 100.0

static const double horizon_min[GE_FIT_HORIZONS] = {30, 60, 120};

bool ge_personal_fit_init(ge_personal_fit *fit, const ge_fit_params *params) {
    for (int i = 0; i < GE_FIT_INPUTS; i++) {
        if (!(params->penalty[i] > 0 && isfinite(params->penalty[i]))) return false;
        for (int h = 0; h < GE_FIT_HORIZONS; h++)
            if (!(fabsf(params->common[h][i]) < 1e6f)) return false;
    }
    *fit = (ge_personal_fit){.params = *params};
    for (int i = 0; i < GE_FIT_WAITING; i++) fit->waiting[i].time = GE_NEVER;
    return true;
}

/* weight = (gram + diag(penalty))^-1 moment, by Cholesky. If rounding spoils it, the old weights stay. */
static void solve(ge_personal_fit *fit) {
    double lower[GE_FIT_INPUTS][GE_FIT_INPUTS];
    for (int i = 0; i < GE_FIT_INPUTS; i++)
        for (int j = 0; j <= i; j++) {
            double sum = fit->gram[i][j] + (i == j ? (double)fit->params.penalty[i] : 0);
            for (int k = 0; k < j; k++) sum -= lower[i][k] * lower[j][k];
            if (i == j && !(sum > 1e-9)) return;
            lower[i][j] = i == j ? sqrt(sum) : sum / lower[j][j];
        }
    for (int h = 0; h < GE_FIT_HORIZONS; h++) {
        double *weight = fit->weight[h];
        for (int i = 0; i < GE_FIT_INPUTS; i++) {
            weight[i] = fit->moment[h][i];
            for (int k = 0; k < i; k++) weight[i] -= lower[i][k] * weight[k];
            weight[i] /= lower[i][i];
        }
        for (int i = GE_FIT_INPUTS - 1; i >= 0; i--) {
            for (int k = i + 1; k < GE_FIT_INPUTS; k++) weight[i] -= lower[k][i] * weight[k];
            weight[i] /= lower[i][i];
        }
    }
}

static void forget(ge_personal_fit *fit, double minutes) {
    const double kept = MEMORY_MIN / (MEMORY_MIN + minutes);
    for (int i = 0; i < GE_FIT_INPUTS; i++) {
        for (int j = 0; j <= i; j++) fit->gram[i][j] *= kept;
        for (int h = 0; h < GE_FIT_HORIZONS; h++) fit->moment[h][i] *= kept;
    }
}

/* A sample weighs as many minutes as it stands for, so that slow and fast sensors learn alike. */
static void learn(ge_personal_fit *fit, const ge_fit_sample *sample, double minutes) {
    double input[GE_FIT_INPUTS];
    for (int i = 0; i < GE_FIT_INPUTS; i++) input[i] = sample->input[i];
    for (int h = 0; h < GE_FIT_HORIZONS; h++) {
        double residual = sample->change_mgdl[h];
        for (int i = 0; i < GE_FIT_INPUTS; i++) residual -= (double)fit->params.common[h][i] * input[i];
        for (int i = 0; i < GE_FIT_INPUTS; i++) fit->moment[h][i] += minutes * residual * input[i];
    }
    for (int i = 0; i < GE_FIT_INPUTS; i++)
        for (int j = 0; j <= i; j++) fit->gram[i][j] += minutes * input[i] * input[j];
    fit->unsolved_min += minutes;
    if (fit->unsolved_min < SOLVE_EVERY_MIN) return;
    forget(fit, fit->unsolved_min);
    solve(fit);
    fit->unsolved_min = 0;
}

void ge_personal_fit_step(ge_personal_fit *fit, double time, double glucose_mgdl, const float input[GE_FIT_INPUTS],
                          float correction_mgdl[GE_FIT_HORIZONS]) {
    const double since_sample = time - fit->waiting[fit->newest].time;
    if (since_sample >= GE_MIN_STEP_MIN) {
        for (int i = 0; i < GE_FIT_WAITING; i++) {
            ge_fit_sample *sample = &fit->waiting[i];
            const int h = sample->horizons_seen;
            if (h == GE_FIT_HORIZONS || fabs(time - sample->time - horizon_min[h]) > TOLERANCE_MIN) continue;
            sample->change_mgdl[h] = (float)glucose_mgdl - sample->glucose_mgdl;
            if (++sample->horizons_seen == GE_FIT_HORIZONS) learn(fit, sample, fmin(since_sample, 15));
        }
        fit->newest = (fit->newest + 1) % GE_FIT_WAITING;
        fit->waiting[fit->newest] = (ge_fit_sample){.time = time, .glucose_mgdl = (float)glucose_mgdl};
        memcpy(fit->waiting[fit->newest].input, input, sizeof fit->waiting[0].input);
    }
    for (int h = 0; h < GE_FIT_HORIZONS; h++) {
        double sum = 0;
        for (int i = 0; i < GE_FIT_INPUTS; i++) sum += fit->weight[h][i] * (double)input[i];
        correction_mgdl[h] = (float)ge_within(sum, -MAX_CORRECTION_MGDL, MAX_CORRECTION_MGDL);
    }
}

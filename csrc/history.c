#include "history.h"

#include <math.h>

#define BREAK_MIN 20.0

static unsigned slot(const ge_history *history, unsigned back) { return (history->next - 1 - back) % GE_HISTORY_SIZE; }

void ge_history_add(ge_history *history, double time, double glucose_mgdl) {
    if (history->count == 0 || time - history->time[slot(history, 0)] > BREAK_MIN) history->unbroken_since = time;
    history->next++;
    if (history->count < GE_HISTORY_SIZE) history->count++;
    history->time[slot(history, 0)] = time;
    history->glucose_mgdl[slot(history, 0)] = (float)glucose_mgdl;
}

double ge_history_age(const ge_history *history, unsigned back) {
    return history->time[slot(history, 0)] - history->time[slot(history, back)];
}

unsigned ge_history_step_back(const ge_history *history) {
    unsigned best = 0;
    for (unsigned back = 1; back < history->count && back <= GE_MAX_STEPS_BACK; back++) {
        const double age = ge_history_age(history, back);
        if (age < GE_MIN_STEP_MIN) continue;
        if (best && fabs(age - 5) >= fabs(ge_history_age(history, best) - 5)) break;
        best = back;
    }
    return best;
}

void ge_history_lags(const ge_history *history, int count, const double *lag_min, double *glucose_mgdl) {
    unsigned later = 0;
    for (int i = 0; i < count; i++) {
        while (later + 1 < history->count && ge_history_age(history, later + 1) <= lag_min[i]) later++;
        glucose_mgdl[i] = history->glucose_mgdl[slot(history, later)];
        if (later + 1 == history->count) continue;
        const double from = ge_history_age(history, later), to = ge_history_age(history, later + 1);
        const double earlier_mgdl = history->glucose_mgdl[slot(history, later + 1)];
        glucose_mgdl[i] += (earlier_mgdl - glucose_mgdl[i]) * (lag_min[i] - from) / (to - from);
    }
}

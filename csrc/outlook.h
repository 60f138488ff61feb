/* The particle filter's forecast: the particles run on for two hours with no measurement. */
#ifndef GE_OUTLOOK_H
#define GE_OUTLOOK_H

#include "tracker.h"

#define GE_CURVE_POINTS 24

typedef struct {
    float level_mgdl, rate_mgdl_per_min;
    /* Point i lies 5 * (i + 1) minutes ahead. */
    float mean_mgdl[GE_CURVE_POINTS], q05_mgdl[GE_CURVE_POINTS], q95_mgdl[GE_CURVE_POINTS];
    /* The share of particles that spend 15 minutes under 70 mg/dL from within the next 30. */
    float p_low_30;
} ge_outlook;

/* False if the tracker has no recent reading. */
bool ge_outlook_of(const ge_tracker *tracker, ge_outlook *outlook);

#endif

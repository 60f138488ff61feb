/* As many vector operations as a particle step needs, at the highest rate that this processor reaches: half sums
 * and half products, in registers, with none waiting on another. */
#include "particle.h"
#include "vector.h"

/* For each particle, counted in csrc/particle_loops.c. A division counts as one; moving data counts as nothing. */
enum { NOISE_AND_LINEAR = 31, EACH_UNIT = 18, CLAMP = 4, WEIGH = 14, RESAMPLE = 7, MEAN = 5 };
enum { OPERATIONS = NOISE_AND_LINEAR + GE_HIDDEN_UNITS * EACH_UNIT + CLAMP + WEIGH + RESAMPLE + MEAN };

/* Enough to hide the latency, and few enough for 16 registers. */
#define CHAINS 7

/* `one` comes from the caller, so that the compiler cannot fold the work away. */
float bare_arithmetic(int steps, float one) {
    floats sum[CHAINS], product[CHAINS];
    for (int i = 0; i < CHAINS; i++) sum[i] = product[i] = splat(one + (float)i);
    for (long left = (long)steps * OPERATIONS * GE_PARTICLES / GE_LANES; left > 0; left -= 2 * CHAINS)
        for (int i = 0; i < CHAINS; i++) {
            sum[i] += one;
            product[i] *= one;
        }
    floats total = {0};
    for (int i = 0; i < CHAINS; i++) total += sum[i] + product[i];
    float result = 0;
    for (int lane = 0; lane < GE_LANES; lane++) result += total[lane];
    return result;
}

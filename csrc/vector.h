/* Vector arithmetic in GCC's and Clang's portable notation: one source for NEON, SSE2, AVX2 and plain floats.
 *
 * Only IEEE operations are used, with no fused multiply-add, so every width gives the same bits. */
#ifndef GE_VECTOR_H
#define GE_VECTOR_H

#include <stdint.h>
#include <string.h>

#if defined(GE_NO_VECTORS)
#define GE_LANES 1
#define GE_VECTOR_NAME "scalar"
#elif defined(__AVX2__)
#include <immintrin.h>
#define GE_LANES 8
#define GE_VECTOR_NAME "avx2"
#elif defined(__SSE2__)
#include <emmintrin.h>
#define GE_LANES 4
#define GE_VECTOR_NAME "sse2"
#elif defined(__ARM_NEON)
#include <arm_neon.h>
#define GE_LANES 4
#define GE_VECTOR_NAME "neon"
#else
#define GE_LANES 1
#define GE_VECTOR_NAME "scalar"
#endif

typedef float floats __attribute__((vector_size(4 * GE_LANES)));
typedef int32_t ints __attribute__((vector_size(4 * GE_LANES)));
typedef uint32_t words __attribute__((vector_size(4 * GE_LANES)));

static inline floats splat(float value) { return value - (floats){0}; }

static inline floats load(const float *from) {
    floats value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline void store(float *to, floats value) { memcpy(to, &value, sizeof value); }

static inline ints load_ints(const int32_t *from) {
    ints value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline void store_ints(int32_t *to, ints value) { memcpy(to, &value, sizeof value); }

static inline words lane_numbers(void) {
    static const uint32_t numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    words value;
    memcpy(&value, numbers, sizeof value);
    return value;
}

#if GE_LANES == 8
static inline floats lesser(floats a, floats b) { return _mm256_min_ps(a, b); }
static inline floats greater(floats a, floats b) { return _mm256_max_ps(a, b); }
#elif GE_LANES == 4 && defined(__SSE2__)
static inline floats lesser(floats a, floats b) { return _mm_min_ps(a, b); }
static inline floats greater(floats a, floats b) { return _mm_max_ps(a, b); }
#elif GE_LANES == 4
static inline floats lesser(floats a, floats b) { return vminq_f32(a, b); }
static inline floats greater(floats a, floats b) { return vmaxq_f32(a, b); }
#else
static inline floats lesser(floats a, floats b) { return (floats){a[0] < b[0] ? a[0] : b[0]}; }
static inline floats greater(floats a, floats b) { return (floats){a[0] > b[0] ? a[0] : b[0]}; }
#endif

/* For running sums and maxima. Each stage of `lanes_behind` moves lanes up, with zeros coming in, so that combining
 * a vector with all GE_SCAN_STAGES in turn leaves in each lane the total up to it. */
#if GE_LANES == 8
#define GE_SCAN_STAGES 3
static inline ints lanes_behind(ints value, int stage) {
    const __m256i bits = (__m256i)value;
    if (stage < 2) return (ints)(stage == 0 ? _mm256_slli_si256(bits, 4) : _mm256_slli_si256(bits, 8));
    return (ints)_mm256_shuffle_epi32(_mm256_permute2x128_si256(bits, bits, 0x08), 0xff);
}
#elif GE_LANES == 4 && defined(__SSE2__)
#define GE_SCAN_STAGES 2
static inline ints lanes_behind(ints value, int stage) {
    return (ints)(stage == 0 ? _mm_slli_si128((__m128i)value, 4) : _mm_slli_si128((__m128i)value, 8));
}
#elif GE_LANES == 4
#define GE_SCAN_STAGES 2
static inline ints lanes_behind(ints value, int stage) {
    return stage == 0 ? vextq_s32(vdupq_n_s32(0), value, 3) : vextq_s32(vdupq_n_s32(0), value, 2);
}
#else
#define GE_SCAN_STAGES 0
static inline ints lanes_behind(ints value, int stage) { return value * 0 * stage; }
#endif

/* For numbers from 0 to 2^15 - 1, since SSE2 compares no wider ones. */
static inline ints greater_index(ints a, ints b) {
#if GE_LANES == 8
    return (ints)_mm256_max_epi32((__m256i)a, (__m256i)b);
#elif GE_LANES == 4 && defined(__SSE2__)
    return (ints)_mm_max_epi16((__m128i)a, (__m128i)b);
#elif GE_LANES == 4
    return vmaxq_s32(a, b);
#else
    return (ints){a[0] > b[0] ? a[0] : b[0]};
#endif
}

static inline ints last_lane(ints value) { return value[GE_LANES - 1] - (ints){0}; }

static inline floats clamp(floats value, float least, float most) {
    return lesser(greater(value, splat(least)), splat(most));
}

/* The 5/4 Pade approximant, cut off where it is closest to tanh's tail: within 0.001 everywhere. */
static inline floats tanh_of(floats x) {
    x = clamp(x, -3.46f, 3.46f);
    const floats square = x * x;
    return x * (945.0f + square * (105.0f + square)) / (945.0f + square * (420.0f + square * 15.0f));
}

/* Random bits from a counter, so lanes need no state. The constants are Wellons's "lowbias32". */
static inline words hash_of(words x) {
    x = (x ^ (x >> 16)) * 0x7feb352dU;
    x = (x ^ (x >> 15)) * 0x846ca68bU;
    return x ^ (x >> 16);
}

/* The two halves of the bits sum to a triangular variate, which a fitted odd polynomial bends to a normal one
 * of unit variance. It ends at 3.5 standard deviations. */
static inline floats normal_of(words bits) {
    const ints sum = (ints)((bits >> 16) + (bits & 0xffffU)) - 0xffff;
    const floats t = __builtin_convertvector(sum, floats) * (1.0f / 65536);
    const floats square = t * t;
    return t * (2.3085095f + square * (0.06347634f + square * (-0.6274654f + square * 1.8088159f)));
}

#endif

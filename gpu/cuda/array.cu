// The two kernels that relate points in the water to samples on the elements.
//
// The two-way carrier phase, up to 1e5 rad, never enters: callers apply it in double precision.
// Only d - r does, which is at most half the array's length and is formed without subtracting
// ranges. The two-way delay takes one double-precision product for each point.
// A thread works out each delay and weight once, and uses it for all the pings of a batch.

constexpr int MOST_PINGS = 8;
constexpr int DIRECT_THREADS = 64;
constexpr int BEAM_THREADS = 128;
constexpr int BEAM_TAPS = 10;
constexpr int BEAM_PHASES = 256;

struct Path {
    float slant_m, excess_m;  // d, and d - r
};

__device__ inline Path path_to(float distance, float sine, float element_m) {
    const float excess_m2 = element_m * (element_m - 2.0f * distance * sine);
    const float slant_m = sqrtf(fmaxf(distance * distance + excess_m2, 1e-8f));
    return {slant_m, excess_m2 / (slant_m + distance)};
}

__device__ inline float2 polar(float radius, float turns) {
    float sine, cosine;
    sincospif(2.0f * turns, &sine, &cosine);
    return make_float2(radius * cosine, radius * sine);
}

__device__ inline float2 times(float2 a, float2 b) {
    return make_float2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

__device__ inline void add_scaled(float2& sum, float scale, float2 value) {
    sum = make_float2(sum.x + scale * value.x, sum.y + scale * value.y);
}

template <class Number>
__device__ inline int count_below(const Number* __restrict__ sorted, int size, Number bound) {
    int low = 0, high = size;
    while (low < high) {
        const int middle = low + (high - low) / 2;
        if (sorted[middle] < bound) low = middle + 1;
        else high = middle;
    }
    return low;
}

// A gather, so it needs no atomics: each thread owns one sample of one element. The points come
// sorted by range, so a block bisects for those that reach its samples and stages them in turn.
extern "C" __global__ void __launch_bounds__(DIRECT_THREADS)
direct_sum(const float* __restrict__ range_m, const float* __restrict__ angle_rad,
           const float2* __restrict__ amplitude, int points, float nearest_m, float farthest_m,
           float half_swath_rad, const float* __restrict__ element_m, double first_sample,
           double samples_per_m, float turns_per_m, const float* __restrict__ pulse, int phases,
           int taps, const float* __restrict__ gain, float2* __restrict__ channels, int pings,
           int length) {
    __shared__ float2 echo[MOST_PINGS][DIRECT_THREADS];
    __shared__ float upper_share[DIRECT_THREADS];
    __shared__ int start[DIRECT_THREADS], entry[DIRECT_THREADS];
    const int own = threadIdx.x, block_first = blockIdx.x * DIRECT_THREADS;
    const float x = element_m[blockIdx.y];

    const double origin = first_sample + block_first;
    const float origin_m = 0.5 * origin / samples_per_m, sample_m = 0.5 / samples_per_m;
    const float reach_m = 0.5f * fabsf(x) + sample_m;
    const float low_m = fmaxf(nearest_m, origin_m - taps * sample_m - reach_m);
    const float high_m = fminf(farthest_m, origin_m + DIRECT_THREADS * sample_m + reach_m);
    const int first = count_below(range_m, points, low_m);
    const int last = count_below(range_m, points, high_m);
    if (first >= last) return;

    float2 sum[MOST_PINGS] = {};
    for (int group = first; group < last; group += DIRECT_THREADS) {
        const int point = group + own;
        start[own] = DIRECT_THREADS;  // beyond every sample of this block
        if (point < last && fabsf(angle_rad[point]) <= half_swath_rad) {
            const float distance = range_m[point];
            const Path path = path_to(distance, sinf(angle_rad[point]), x);
            const float late = (float)(2.0 * distance * samples_per_m - origin) +
                               path.excess_m * (float)samples_per_m;
            const float whole = floorf(late), position = (late - whole) * phases;
            const int phase = min((int)position, phases - 1);
            start[own] = (int)whole;
            entry[own] = phase * taps;
            upper_share[own] = position - phase;
            const float2 way = polar(1.0f / (distance * path.slant_m), -path.excess_m * turns_per_m);
            for (int ping = 0; ping < pings; ++ping)
                echo[ping][own] = times(amplitude[(long long)ping * points + point], way);
        }
        __syncthreads();
        const int staged = min(DIRECT_THREADS, last - group);
        for (int i = 0; i < staged; ++i) {
            const int tap = own - start[i];
            if (tap < 0 || tap >= taps) continue;
            const float lower = pulse[entry[i] + tap], upper = pulse[entry[i] + taps + tap];
            const float shape = lower + upper_share[i] * (upper - lower);
#pragma unroll
            for (int ping = 0; ping < MOST_PINGS; ++ping)
                if (ping < pings) add_scaled(sum[ping], shape, echo[ping][i]);
        }
        __syncthreads();
    }
    const int sample = block_first + own;
    if (sample >= length) return;
#pragma unroll
    for (int ping = 0; ping < MOST_PINGS; ++ping) {
        const long long line = ping * gridDim.y + blockIdx.y;
        if (ping < pings) add_scaled(channels[line * length + sample], gain[sample], sum[ping]);
    }
}

// One thread per pixel, neighbours along range, so that a warp reads one stretch of a channel.
extern "C" __global__ void __launch_bounds__(BEAM_THREADS)
delay_and_sum(const float2* __restrict__ channels, int pings, int elements, int length,
              const double* __restrict__ range_m, int ranges, const float* __restrict__ sine,
              const float* __restrict__ element_m, const float* __restrict__ weight,
              double first_sample, double samples_per_m, float turns_per_m,
              const float* __restrict__ interpolator, float2* __restrict__ beams, int pixels) {
    __shared__ float table[BEAM_PHASES + 1][BEAM_TAPS + 1];  // an odd width spreads the banks
    for (int i = threadIdx.x; i < (BEAM_PHASES + 1) * BEAM_TAPS; i += BEAM_THREADS)
        table[i / BEAM_TAPS][i % BEAM_TAPS] = interpolator[i];
    __syncthreads();
    const int pixel = blockIdx.x * BEAM_THREADS + threadIdx.x;
    if (pixel >= pixels) return;

    const double centre = 2.0 * range_m[pixel % ranges] * samples_per_m - first_sample;
    const int whole = (int)centre;
    const float late = centre - whole, distance = range_m[pixel % ranges];
    const float steered = sine[pixel / ranges], per_m = samples_per_m;
    float2 sum[MOST_PINGS] = {};
    for (int q = 0; q < elements; ++q) {
        const float excess_m = path_to(distance, steered, element_m[q]).excess_m;
        const float position = late + excess_m * per_m, shift = floorf(position);
        const float* taps = table[(int)((position - shift) * BEAM_PHASES + 0.5f)];
        const int first = whole + (int)shift + 1 - BEAM_TAPS / 2;
        const float2 steering = polar(weight[q], excess_m * turns_per_m);
#pragma unroll
        for (int ping = 0; ping < MOST_PINGS; ++ping) {
            if (ping >= pings) break;
            const float2* line = channels + ((long long)ping * elements + q) * length;
            float2 value = {};
#pragma unroll
            for (int tap = 0; tap < BEAM_TAPS; ++tap)
                add_scaled(value, taps[tap], line[min(max(first + tap, 0), length - 1)]);
            add_scaled(sum[ping], 1.0f, times(value, steering));
        }
    }
#pragma unroll
    for (int ping = 0; ping < MOST_PINGS; ++ping)
        if (ping < pings) beams[(long long)ping * pixels + pixel] = sum[ping];
}

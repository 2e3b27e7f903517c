// Capon's beamformer in beamspace. A thread forms one sample of one ping, a look at a time.

constexpr int CAPON_THREADS = 128;
constexpr int CAPON_LOOKS = 5;
constexpr int MOST_STAVES = 64;

// The real part of a times the conjugate of b; and the same with i b.
__device__ inline float in_phase(float2 a, float2 b) { return a.x * b.x + a.y * b.y; }
__device__ inline float in_quadrature(float2 a, float2 b) { return a.y * b.x - a.x * b.y; }

extern "C" __global__ void __launch_bounds__(CAPON_THREADS)
capon_beams(const float2* __restrict__ channels, int elements, int length, int padding,
            const float* __restrict__ scales, const double* __restrict__ range_m, int ranges,
            const float* __restrict__ sine, const int* __restrict__ channel,
            const float* __restrict__ element_m, const int* __restrict__ first_stave,
            const float* __restrict__ shares, int live, int staves, int subarray, float loading,
            double first_sample, double samples_per_m, float turns_per_m,
            const float* __restrict__ interpolator, float2* __restrict__ beams, int pixels) {
    const int pixel = blockIdx.x * CAPON_THREADS + threadIdx.x, ping = blockIdx.y;
    if (pixel >= pixels) return;
    const double centre = 2.0 * range_m[pixel % ranges] * samples_per_m - first_sample;
    const int whole = (int)centre, last = length - 2 * padding - 1;
    const int subarrays = staves - subarray + 1;
    const float late = centre - whole, distance = range_m[pixel % ranges];
    const float steered = sine[pixel / ranges], per_m = samples_per_m, scale = scales[ping];
    const float2 entering = polar(1.0f, 0.5f * (1 - subarray) / subarray);
    const float2 step = polar(1.0f, 1.0f / subarray);

    // The side beams are taken as their sum and their difference: the even and the odd one.
    float2 mains = {}, evens = {}, odds = {};
    float main_main = 0, even_even = 0, odd_odd = 0, main_even = 0, main_odd = 0, even_odd = 0;
    for (int look = 0; look < CAPON_LOOKS; ++look) {
        float2 stave[MOST_STAVES + 2];
        for (int n = 0; n < staves + 2; ++n) stave[n] = make_float2(0.0f, 0.0f);
        for (int q = 0; q < live; ++q) {
            const float excess_m = path_to(distance, steered, element_m[q]).excess_m;
            const float position = late + excess_m * per_m, shift = floorf(position);
            const float* taps =
                interpolator + (int)((position - shift) * BEAM_PHASES + 0.5f) * BEAM_TAPS;
            const int first = whole + (int)shift + 2 * look + 2 - CAPON_LOOKS - BEAM_TAPS / 2;
            const float2* line =
                channels + ((long long)ping * elements + channel[q]) * length + padding;
            float2 value = {};
#pragma unroll
            for (int tap = 0; tap < BEAM_TAPS; ++tap)
                add_scaled(value, scale * taps[tap], line[min(max(first + tap, 0), last)]);
            value = times(value, polar(1.0f, excess_m * turns_per_m));
            add_scaled(stave[first_stave[q]], shares[2 * q], value);
            add_scaled(stave[first_stave[q] + 1], shares[2 * q + 1], value);
        }
        float2 main = {}, even = {}, odd = {};
        for (int n = 0; n < subarray; ++n) {
            const float2 wave = polar(1.0f, (n + 0.5f * (1 - subarray)) / subarray);
            add_scaled(main, 1.0f, stave[n + 1]);
            add_scaled(even, wave.x, stave[n + 1]);
            add_scaled(odd, wave.y, stave[n + 1]);
        }
        for (int n = 0; n < subarrays; ++n) {
            if (look == CAPON_LOOKS / 2) {
                add_scaled(mains, 1.0f, main);
                add_scaled(evens, 1.0f, even);
                add_scaled(odds, 1.0f, odd);
            }
            main_main += in_phase(main, main);
            even_even += in_phase(even, even);
            odd_odd += in_phase(odd, odd);
            main_even += in_phase(main, even);
            main_odd += in_quadrature(main, odd);
            even_odd += in_quadrature(even, odd);
            // The stave that enters has the phase of the one that leaves. Then all move on by one.
            float2 change = stave[n + subarray + 1];
            add_scaled(change, -1.0f, stave[n + 1]);
            add_scaled(main, 1.0f, change);
            add_scaled(even, entering.x, change);
            add_scaled(odd, entering.y, change);
            const float2 before = even;
            even = make_float2(step.x * even.x + step.y * odd.x, step.x * even.y + step.y * odd.y);
            odd = make_float2(step.x * odd.x - step.y * before.x, step.x * odd.y - step.y * before.y);
        }
    }

    const float per_trace = 1.0f / fmaxf(main_main + 2.0f * (even_even + odd_odd), 1e-30f);
    even_even = even_even * per_trace + 0.5f * loading;
    odd_odd = odd_odd * per_trace + 0.5f * loading;
    main_even *= per_trace;
    main_odd *= per_trace;
    even_odd *= per_trace;
    const float determinant = even_even * odd_odd - even_odd * even_odd;
    const float of_even = (main_even * odd_odd - main_odd * even_odd) / determinant;
    const float of_odd = (main_odd * even_even - main_even * even_odd) / determinant;
    const float terms = subarray * subarrays;
    beams[(long long)ping * pixels + pixel] =
        make_float2((mains.x - of_even * evens.x + of_odd * odds.y) / terms / scale,
                    (mains.y - of_even * evens.y - of_odd * odds.x) / terms / scale);
}

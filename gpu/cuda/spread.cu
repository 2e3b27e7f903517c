// Spread points onto grid[ping, ray, sample] with a 4 x 4 kernel.
//
// Neighbouring points share nodes, so one thread per point would collide within every warp.
// Instead each thread prepares one point, and then a whole warp adds one point at a time: its 32
// lanes are the 32 floats that the point touches, in four runs of 32 contiguous bytes.

constexpr int SPREAD_THREADS = 128;

__device__ inline float tap_weight(const float* __restrict__ polynomial, int tap, float t) {
    float weight = polynomial[16 + tap];
#pragma unroll
    for (int power = 3; power >= 0; --power) weight = weight * t + polynomial[4 * power + tap];
    return weight;
}

extern "C" __global__ void __launch_bounds__(SPREAD_THREADS)
spread(const float* __restrict__ range_m, const float* __restrict__ angle_rad,
       const float2* __restrict__ amplitude, int points, int own_places, float nearest_m,
       float farthest_m, float half_swath_rad, float first_m, float per_m, float first_rad,
       float per_rad, const float* __restrict__ polynomial, float* __restrict__ grid, int rays,
       int samples) {
    __shared__ int node[SPREAD_THREADS];
    __shared__ float across[SPREAD_THREADS][5];  // odd widths avoid bank conflicts
    __shared__ float along[SPREAD_THREADS][9];
    const int own = threadIdx.x, point = blockIdx.x * SPREAD_THREADS + own;
    amplitude += (long long)blockIdx.y * points;
    range_m += (long long)own_places * blockIdx.y * points;
    angle_rad += (long long)own_places * blockIdx.y * points;
    grid += 2LL * blockIdx.y * rays * samples;

    node[own] = -1;
    const float distance = point < points ? range_m[point] : farthest_m;
    if (distance >= nearest_m && distance < farthest_m && fabsf(angle_rad[point]) <= half_swath_rad) {
        const float sample = (distance - first_m) * per_m;
        const float ray = (angle_rad[point] - first_rad) * per_rad;
        const float whole_sample = floorf(sample), whole_ray = floorf(ray);
        const float2 value = amplitude[point];
        const float gain = 1.0f / (distance * distance);
        node[own] = ((int)whole_ray - 1) * samples + (int)whole_sample - 1;
#pragma unroll
        for (int tap = 0; tap < 4; ++tap) {
            const float weight = tap_weight(polynomial, tap, sample - whole_sample);
            along[own][2 * tap] = weight * value.x;
            along[own][2 * tap + 1] = weight * value.y;
            across[own][tap] = gain * tap_weight(polynomial, tap, ray - whole_ray);
        }
    }
    __syncthreads();

    const int ray = own % 32 / 8, part = own % 8, warp_first = own / 32 * 32;
    for (int other = warp_first; other < warp_first + 32; ++other) {
        if (node[other] < 0) continue;
        atomicAdd(grid + 2LL * (node[other] + ray * samples) + part,
                  across[other][ray] * along[other][part]);
    }
}

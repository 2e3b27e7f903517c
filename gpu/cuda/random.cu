// Counter-based random numbers: the field's noise, and cells as point scatterers.
// Counters and bits are laid out as in the CPU kernels, so both devices make the same water.

constexpr int NOISE_THREADS = 128;

struct Words {
    unsigned a, b, c, d;
};

// Philox4x32-10 (Salmon et al. 2011).
__device__ inline Words philox(int counter, int row, int plane, unsigned key0, unsigned key1) {
    Words w = {(unsigned)counter, (unsigned)row, (unsigned)plane, 0u};
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        w = {__umulhi(0xCD9E8D57u, w.c) ^ w.b ^ key0, 0xCD9E8D57u * w.c,
             __umulhi(0xD2511F53u, w.a) ^ w.d ^ key1, 0xD2511F53u * w.a};
        key0 += 0x9E3779B9u;
        key1 += 0xBB67AE85u;
    }
    return w;
}

__device__ inline float uniform23(unsigned word) { return ((word >> 9) + 0.5f) / 8388608.0f; }

__device__ inline float uniform16(unsigned bits) { return ((bits & 0xFFFFu) + 0.5f) / 65536.0f; }

__device__ inline float2 polar(float radius, float turns) {
    float sine, cosine;
    sincospif(2.0f * turns, &sine, &cosine);
    return make_float2(radius * cosine, radius * sine);
}

__device__ inline float2 box_muller(unsigned first, unsigned second) {
    return polar(sqrtf(-2.0f * logf(uniform23(first))), uniform23(second));
}

// A block makes one segment of one line. Each counter gives four cells, which pass through
// shared memory so that the stores are coalesced wherever the tile starts.
extern "C" __global__ void __launch_bounds__(NOISE_THREADS)
normal_noise(float* __restrict__ out, int rows, int columns, int segments, unsigned key0,
             unsigned key1, int plane, int row, int column) {
    __shared__ float normals[4 * NOISE_THREADS];
    const int line = blockIdx.x / segments, segment = blockIdx.x % segments, lane = threadIdx.x;
    const Words w = philox((column >> 2) + segment * NOISE_THREADS + lane, row + line % rows,
                           plane + line / rows, key0, key1);
    const float2 early = box_muller(w.a, w.b), late = box_muller(w.c, w.d);
    normals[4 * lane] = early.x;
    normals[4 * lane + 1] = early.y;
    normals[4 * lane + 2] = late.x;
    normals[4 * lane + 3] = late.y;
    __syncthreads();
    for (int i = lane; i < 4 * NOISE_THREADS; i += NOISE_THREADS) {
        const int cell = segment * 4 * NOISE_THREADS + i - (column & 3);
        if (cell >= 0 && cell < columns) out[(long long)line * columns + cell] = normals[i];
    }
}

extern "C" __global__ void
centred_points(const float* __restrict__ values, int cells, int columns, int row, int column,
               float step_m, float* __restrict__ range_m, float* __restrict__ angle_rad,
               float2* __restrict__ amplitude) {
    const int cell = blockIdx.x * blockDim.x + threadIdx.x;
    if (cell >= cells) return;
    const float x = (column + cell % columns + 0.5f) * step_m;
    const float z = (row + cell / columns + 0.5f) * step_m;
    range_m[cell] = sqrtf(x * x + z * z);
    angle_rad[cell] = atan2f(x, z);
    amplitude[cell] = make_float2(values[cell], 0.0f);
}

extern "C" __global__ void
jittered_points(const float* __restrict__ values, int cells, int columns, int row, int column,
                float step_m, unsigned key0, unsigned key1, int rayleigh,
                float* __restrict__ range_m, float* __restrict__ angle_rad,
                float2* __restrict__ amplitude) {
    const int cell = blockIdx.x * blockDim.x + threadIdx.x;
    if (cell >= cells) return;
    const int i = column + cell % columns, j = row + cell / columns;
    const Words w = philox(i >> 1, j, 0, key0, key1);
    const unsigned place = (i & 1) ? w.c : w.a, echo = (i & 1) ? w.d : w.b;
    const float x = (i + uniform16(place)) * step_m, z = (j + uniform16(place >> 16)) * step_m;
    const float distance = sqrtf(x * x + z * z);
    const float power = rayleigh ? -logf(uniform16(echo >> 16)) : 1.0f;
    range_m[cell] = distance;
    angle_rad[cell] = atan2f(x, z);
    amplitude[cell] = polar(values[cell] * sqrtf(distance * power), uniform16(echo));
}

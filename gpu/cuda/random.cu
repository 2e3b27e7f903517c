// Counter-based random numbers: the field's noise, and cells as point scatterers.
// Counters and bits are laid out as in the CPU kernels, so both devices make the same water.

constexpr int NOISE_THREADS = 128;
constexpr int CENTRED = 0, RAYLEIGH = 2;
constexpr unsigned GOLDEN = 0x9E3779B9u;

// They come by value, which spares an upload.
struct Keys {
    unsigned words[2 * MOST_PINGS];
};

struct Words {
    unsigned a, b, c, d;
};

// Indexing by a variable would move the keys to local memory.
__device__ inline unsigned word_at(const Keys& keys, int index) {
    unsigned word = 0;
#pragma unroll
    for (int i = 0; i < 2 * MOST_PINGS; ++i) word = i == index ? keys.words[i] : word;
    return word;
}

// Philox4x32-10 (Salmon et al. 2011).
__device__ inline Words philox(int counter, int row, int plane, unsigned key0, unsigned key1) {
    Words w = {(unsigned)counter, (unsigned)row, (unsigned)plane, 0u};
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        w = {__umulhi(0xCD9E8D57u, w.c) ^ w.b ^ key0, 0xCD9E8D57u * w.c,
             __umulhi(0xD2511F53u, w.a) ^ w.d ^ key1, 0xD2511F53u * w.a};
        key0 += GOLDEN;
        key1 += 0xBB67AE85u;
    }
    return w;
}

__device__ inline float uniform23(unsigned word) { return ((word >> 9) + 0.5f) / 8388608.0f; }

__device__ inline float uniform16(unsigned bits) { return ((bits & 0xFFFFu) + 0.5f) / 65536.0f; }

__device__ inline float2 box_muller(unsigned first, unsigned second) {
    return polar(sqrtf(-2.0f * logf(uniform23(first))), uniform23(second));
}

// A block makes one segment of one line. Each counter gives four cells, which pass through
// shared memory so that the stores are coalesced wherever the tile starts.
extern "C" __global__ void __launch_bounds__(NOISE_THREADS)
normal_noise(float* __restrict__ out, int rows, int columns, int segments, Keys keys,
             int plane, int row, int column) {
    __shared__ float normals[4 * NOISE_THREADS];
    const int line = blockIdx.x / segments, segment = blockIdx.x % segments, lane = threadIdx.x;
    const Words w = philox((column >> 2) + segment * NOISE_THREADS + lane, row + line % rows,
                           plane + line / rows, word_at(keys, 2 * blockIdx.y),
                           word_at(keys, 2 * blockIdx.y + 1));
    out += (long long)blockIdx.y * (gridDim.x / segments) * columns;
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

// MurmurHash3's last step.
__device__ inline unsigned mixed(unsigned word) {
    word = (word ^ (word >> 16)) * 0x85EBCA6Bu;
    word = (word ^ (word >> 13)) * 0xC2B2AE35u;
    return word ^ (word >> 16);
}

// A cell's place and phase are shared by a batch; each ping adds random quarter turns.
extern "C" __global__ void
cell_points(const float* __restrict__ values, int planes, int cells, int columns, int row,
            int column, float step_m, float scale, int kind, Keys keys, int pings,
            float* __restrict__ range_m, float* __restrict__ angle_rad,
            float2* __restrict__ amplitude) {
    const int cell = blockIdx.x * blockDim.x + threadIdx.x;
    if (cell >= cells) return;
    const int across = column + cell % columns, down = row + cell / columns;
    const unsigned place = mixed((mixed(across ^ keys.words[0]) + down * GOLDEN) ^ keys.words[1]);
    const unsigned word = mixed(place + keys.words[0]);
    const float jitter = kind != CENTRED;
    const float x = (across + 0.5f + jitter * (uniform16(place) - 0.5f)) * step_m;
    const float z = (down + 0.5f + jitter * (uniform16(place >> 16) - 0.5f)) * step_m;
    const float distance = sqrtf(fmaf(x, x, z * z));
    range_m[cell] = distance;
    angle_rad[cell] = atan2f(x, z);
    const float2 shared = kind == CENTRED ? make_float2(scale, 0.0f)
                                          : polar(scale * sqrtf(distance), uniform16(word >> 16));
    for (int ping = 0; ping < pings; ++ping) {
        const unsigned slot = word_at(keys, 2 + ping);
        const unsigned quarters = kind == CENTRED ? 0 : word >> (2 * slot);
        float size = values[(long long)min(ping, planes - 1) * cells + cell];
        if (kind == RAYLEIGH) size *= sqrtf(-logf(uniform16(mixed(word + slot * GOLDEN))));
        if (quarters & 2) size = -size;
        amplitude[(long long)ping * cells + cell] =
            times(shared, quarters & 1 ? make_float2(0.0f, size) : make_float2(size, 0.0f));
    }
}

// Counter-based random numbers: the field's noise, and cells as point scatterers.
// Counters and bits are laid out as in the CPU kernels, so both devices make the same water.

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

// Philox4x32-7 (Salmon et al. 2011).
__device__ inline Words philox(int counter, int row, int plane, unsigned key0, unsigned key1) {
    Words w = {(unsigned)counter, (unsigned)row, (unsigned)plane, 0u};
#pragma unroll
    for (int round = 0; round < 7; ++round) {
        w = {__umulhi(0xCD9E8D57u, w.c) ^ w.b ^ key0, 0xCD9E8D57u * w.c,
             __umulhi(0xD2511F53u, w.a) ^ w.d ^ key1, 0xD2511F53u * w.a};
        key0 += GOLDEN;
        key1 += 0xBB67AE85u;
    }
    return w;
}

__device__ inline float uniform16(unsigned bits) { return ((bits & 0xFFFFu) + 0.5f) / 65536.0f; }

// A thread makes eight rows of one column, so a warp's stores are contiguous.
__device__ inline void eight_normals(float* out, int planes, int eights, int rows, int columns,
                                     unsigned key0, unsigned key1, int plane, int row, int column) {
    const long long item = own_item(), line = item / columns;
    if (line >= (long long)planes * eights) return;
    const int i = item % columns, eight = (row >> 3) + (int)(line % eights), k = line / eights;
    const Words w = philox(column + i, eight, plane + k, key0, key1);
    const unsigned words[4] = {w.a, w.b, w.c, w.d};
    out += ((long long)blockIdx.y * planes + k) * rows * columns + i;
#pragma unroll
    for (int pair = 0; pair < 4; ++pair) {
        const float radius = sqrtf(-2.0f * logf(((words[pair] >> 12) + 0.5f) / 1048576.0f));
        const float2 normals = polar(radius, ((words[pair] & 4095u) + 0.5f) / 4096.0f);
        const long long j = 8LL * eight + 2 * pair - row;
        if (j >= 0 && j < rows) out[j * columns] = normals.x;
        if (j >= -1 && j + 1 < rows) out[(j + 1) * columns] = normals.y;
    }
}

extern "C" __global__ void
normal_noise(float* __restrict__ out, int planes, int eights, int rows, int columns, Keys keys,
             int plane, int row, int column) {
    eight_normals(out, planes, eights, rows, columns, word_at(keys, 2 * blockIdx.y),
                  word_at(keys, 2 * blockIdx.y + 1), plane, row, column);
}

// Each box has its own key and first cell.
extern "C" __global__ void box_noise(float* __restrict__ out, int planes, int eights, int rows,
                                     int columns, const int* __restrict__ origins) {
    const int* own = origins + 5 * blockIdx.y;
    eight_normals(out, planes, eights, rows, columns, own[0], own[1], own[2], own[3], own[4]);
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

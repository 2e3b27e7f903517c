// What the kernels that draw points share: their draws, their slots, and the look-up of bent rays.
// The CPU kernels' `point_terms` say what the arguments mean. A block's row is its ping.

constexpr int STARBOARD = 0, FORWARD = 3, DOWN = 6, ARRAY_Z = 9, SEABED_BELOW = 10;
constexpr int ALONG = 11, POSE_NUMBERS = 12;
constexpr unsigned long long GOLDEN_64 = 0x9E3779B97F4A7C15ull;

struct Sight {
    int bend_rows, bend_columns;
    float bends_per_rad, bends_per_m, seabed_slope, top_m, far_m;
};

struct Cell {
    int node;
    float weight;  // of the next node
};

__device__ inline unsigned long long ping_key(const Keys& keys) {
    const unsigned long long upper = word_at(keys, 2 * blockIdx.y + 1);
    return upper << 32 | word_at(keys, 2 * blockIdx.y);
}

// SplitMix64's output so many steps on.
__device__ inline unsigned long long mixed_word(unsigned long long word, long long more) {
    word += (unsigned long long)more * GOLDEN_64;
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9ull;
    word = (word ^ (word >> 27)) * 0x94D049BB133111EBull;
    return word ^ (word >> 31);
}

__device__ inline float2 two_uniforms(unsigned long long word) {
    return make_float2(((int)(word >> 41) + 0.5f) / 8388608.0f,
                       ((int)(word & 0x7FFFFF) + 0.5f) / 8388608.0f);
}

__device__ inline double fine_uniform(unsigned long long word) {
    return ((long long)(word >> 12) + 0.5) / 4503599627370496.0;
}

__device__ inline int class_of(const unsigned* thresholds, int classes, unsigned long long word) {
    return count_below(thresholds, classes, (unsigned)(word >> 32) | 1u);
}

__device__ inline Cell cell_of(float place, int nodes) {
    const int node = max(min((int)place, nodes - 2), 0);
    return {node, fmaxf(fminf(place - node, 1.0f), 0.0f)};
}

// One of a table's `parts`, at `[row, column]`.
__device__ inline float between(const float* table, int columns, int parts, Cell row, Cell column) {
    const float* upper = table + (row.node * columns + column.node) * parts;
    const float* lower = upper + columns * parts;
    const float above = upper[0] + column.weight * (upper[parts] - upper[0]);
    const float below = lower[0] + column.weight * (lower[parts] - lower[0]);
    return above + row.weight * (below - above);
}

// Part 0 of a ray's bend is its departure outward, part 1 downward, and part 2 the gain of sv.
__device__ inline float bend_of(const Sight& sight, const float* bends, Cell row, float range_m,
                                int part) {
    const Cell column = cell_of(range_m * sight.bends_per_m, sight.bend_columns);
    return between(bends + part, sight.bend_columns, 4, row, column);
}

__device__ inline Cell bend_row(const Sight& sight, float level, float down) {
    return cell_of(atan2f(level, down) * sight.bends_per_rad, sight.bend_rows);
}

// The two ends of the way that draws beams without channels. blockIdx.y is the ping.

// A thread makes one point of two mirrored rays.
extern "C" __global__ void
fold_speckle(const float2* __restrict__ normals, int rays, int points,
             const float* __restrict__ sv, int nodes, float beside, int first,
             float2* __restrict__ out, int rows, int columns) {
    const long long item = own_item();
    if (item >= (long long)rows / 2 * columns) return;
    const int step = item / columns, column = item % columns, point = column - first;
    float2 right = {}, left = {};
    for (int outward = step - 1; outward <= step + 1; ++outward) {
        if (point < 0 || point >= points || outward >= rays / 2) break;
        const long long middle = (long long)blockIdx.y * rays + rays / 2;
        const long long starboard = middle + outward, port = middle - 1 - outward;
        const int node = point / (points / nodes);
        const float share = outward == step ? 1.0f : beside;
        add_scaled(right, share * sqrtf(sv[starboard * nodes + node]),
                   normals[starboard * points + point]);
        add_scaled(left, share * sqrtf(sv[port * nodes + node]), normals[port * points + point]);
    }
    out += ((long long)blockIdx.y * rows + rows / 2) * columns + column;
    out[(long long)step * columns] = make_float2(right.x + left.x, right.y + left.y);
    out[(-1LL - step) * columns] = make_float2(right.x - left.x, right.y - left.y);
}

extern "C" __global__ void
sample_beams(const float2* __restrict__ series, int samples, const int* __restrict__ first,
             const float* __restrict__ taps, int count, const float2* __restrict__ gain,
             float2* __restrict__ beams, int angles, int ranges) {
    const long long item = own_item();
    if (item >= (long long)angles * ranges) return;
    const long long row = (long long)blockIdx.y * angles + item / ranges, own = item % ranges;
    series += row * samples + first[own];
    float2 sum = beams[row * ranges + own];
    for (int tap = 0; tap < count; ++tap) add_scaled(sum, taps[own * count + tap], series[tap]);
    beams[row * ranges + own] = times(sum, gain[own]);
}

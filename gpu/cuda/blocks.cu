// From a grid to the channels or to the beams: the steps on either side of cuFFT's transforms.
//
// Each thread makes one value, and blockIdx.y is the ping. Tables hold orders in eights, as the
// CPU's vectors want them.

__device__ inline long long own_item() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }

extern "C" __global__ void fold_rays(float2* __restrict__ grid, int rays, int nodes) {
    const long long item = own_item(), ray = item / nodes;
    if (ray >= rays / 2) return;
    grid += (long long)blockIdx.y * rays * nodes;
    float2 &port = grid[item], &starboard = grid[(rays - 1 - ray) * nodes + item % nodes];
    const float2 left = port, right = starboard;
    starboard = make_float2(right.x + left.x, right.y + left.y);
    port = make_float2(right.x - left.x, right.y - left.y);
}

// Makes lines[block, order, length].
extern "C" __global__ void
cut_blocks(const float2* __restrict__ modes, int orders, int nodes, const int* __restrict__ edges,
           const float2* __restrict__ weights, int eights, float2* __restrict__ lines, int blocks,
           int length) {
    const long long item = own_item(), items = (long long)blocks * orders * length;
    if (item >= items) return;
    const long long block = item / length / orders, order = item / length % orders;
    const int node = edges[block] + item % length;
    float2 value = {};
    if (node < edges[block + 1])
        value = times(modes[(blockIdx.y * orders + order) * nodes + node],
                      weights[(order / 8 % eights * nodes + node) * 8 + order % 8]);
    lines[blockIdx.y * items + item] = value;
}

// Makes spectra[parity, frequency, block, part, order].
extern "C" __global__ void
weigh_spectra(const float2* __restrict__ lines, int length, const float2* __restrict__ response,
              int own_blocks, int eights, float* __restrict__ spectra, int frequencies, int blocks,
              int half, int add) {
    const long long item = own_item(), items = 2LL * frequencies * blocks * half;
    if (item >= items) return;
    const long long row = item / half, block = row % blocks, frequency = row / blocks % frequencies;
    const long long order = row / blocks / frequencies * half + item % half;
    const long long line = block * 2 * half + order;
    const int wanted = 2 * frequency < frequencies ? frequency : frequency - frequencies;
    const int bin = (wanted % length + length) % length;
    const long long table = block % own_blocks * eights + order / 8 % eights;
    const float2 value = times(lines[(2LL * blockIdx.y * blocks * half + line) * length + bin],
                               response[(table * frequencies + frequency) * 8 + order % 8]);
    float* parts = spectra + 2 * (blockIdx.y * items + row * half) + item % half;
    parts[0] = value.x + (add ? parts[0] : 0.0f);
    parts[half] = value.y + (add ? parts[half] : 0.0f);
}

// Makes lines[element, block, frequency] from the even and odd parts of half the array.
extern "C" __global__ void
unfold_elements(const float* __restrict__ parts, int width, float2* __restrict__ lines,
                int elements, int blocks, int length) {
    const long long item = own_item(), items = (long long)elements * blocks * length;
    if (item >= items) return;
    const int frequency = item % length, block = item / length % blocks;
    const int outward = 2 * (int)(item / length / blocks) + 1 - elements;
    const long long size = 2LL * length * blocks * width;
    const float* even = parts + 2 * blockIdx.y * size +
                        2LL * (frequency * blocks + block) * width + abs(outward) / 2;
    const float evenly = outward ? 1.0f : 2.0f, oddly = (outward > 0) - (outward < 0);
    lines[blockIdx.y * items + item] = make_float2(
        evenly * even[0] + oddly * even[size], evenly * even[width] + oddly * even[size + width]);
}

// A gather, so it needs no atomics: each sample looks for the blocks that cover it.
extern "C" __global__ void
add_blocks(const float2* __restrict__ lines, int blocks, int length, const int* __restrict__ starts,
           const float* __restrict__ window, const float* __restrict__ gain,
           float2* __restrict__ channels, int elements, int samples) {
    const long long item = own_item();
    if (item >= (long long)elements * samples) return;
    const long long channel = blockIdx.y * elements + item / samples;
    const int sample = item % samples;
    float2 sum = {};
    for (int block = count_below(starts, blocks, sample + 1 - length);
         block < blocks && starts[block] <= sample; ++block) {
        const int i = sample - starts[block];
        add_scaled(sum, window[i], lines[(channel * blocks + block) * length + i]);
    }
    add_scaled(channels[channel * samples + sample], gain[sample], sum);
}

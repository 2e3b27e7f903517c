// A short separable filter: down the rows into shared memory, then along the columns.

constexpr int FILTER_THREADS = 256;
constexpr int MOST_FILTER_TAPS = 33;

extern "C" __global__ void __launch_bounds__(FILTER_THREADS)
separable_filter(const float* __restrict__ values, const float* __restrict__ row_taps,
                 int row_count, const float* __restrict__ column_taps, int column_count,
                 float* __restrict__ out, int columns, int segments) {
    __shared__ float line[FILTER_THREADS + MOST_FILTER_TAPS - 1];
    const long long row = blockIdx.x / segments;
    const int first = blockIdx.x % segments * FILTER_THREADS, lane = threadIdx.x;
    const int width = columns + column_count - 1;
    const long long ping = blockIdx.y, rows = gridDim.x / segments;
    values += ping * (rows + row_count - 1) * width;
    out += ping * rows * columns;
    for (int i = lane; i < FILTER_THREADS + column_count - 1 && first + i < width;
         i += FILTER_THREADS) {
        float sum = 0.0f;
        for (int tap = 0; tap < row_count; ++tap)
            sum += row_taps[tap] * values[(row + tap) * width + first + i];
        line[i] = sum;
    }
    __syncthreads();
    if (first + lane >= columns) return;
    float sum = 0.0f;
    for (int tap = 0; tap < column_count; ++tap) sum += column_taps[tap] * line[lane + tap];
    out[row * columns + first + lane] = sum;
}

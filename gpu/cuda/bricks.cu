// A sum of separable filters, which turns noise into bricks of texture.
//
// Each thread makes one value, and blockIdx.y is the brick. Neighbouring threads read neighbouring
// floats in every pass.

constexpr int BRICK_CELLS = 64;

// Makes out[term, line, length, pitch], by filtering along `length`.
extern "C" __global__ void
filter_across(const float* __restrict__ values, int box_floats, const float* __restrict__ taps,
              int terms, int count, int term_floats, int lines, int length, int pitch,
              float* __restrict__ out) {
    const int item = own_item(), items = terms * lines * length * pitch;
    if (item >= items) return;
    const int line = item / (length * pitch), term = line / lines;
    values += (long long)blockIdx.y * box_floats + term * term_floats;
    values += line % lines * (length + count - 1) * pitch + item % (length * pitch);
    float sum = 0.0f;
    for (int tap = 0; tap < count; ++tap)
        sum = fmaf(taps[term * count + tap], values[tap * pitch], sum);
    out[(long long)blockIdx.y * items + item] = sum;
}

// Filters values[term, row, columns] along the rows, adds the terms, and rounds them.
extern "C" __global__ void
finish_bricks(const float* __restrict__ values, const float* __restrict__ taps, int terms,
              int count, int rows, int columns, signed char* __restrict__ out) {
    const int item = own_item();
    if (item >= rows * BRICK_CELLS) return;
    values += ((long long)blockIdx.y * terms * rows + item / BRICK_CELLS) * columns;
    values += item % BRICK_CELLS;
    float sum = 0.0f;
    for (int term = 0; term < terms; ++term)
        for (int tap = 0; tap < count; ++tap)
            sum = fmaf(taps[term * count + tap], values[term * rows * columns + tap], sum);
    out[(long long)blockIdx.y * rows * BRICK_CELLS + item] = fminf(fmaxf(rintf(sum), -127.0f), 127.0f);
}

// A continuum of particles: their share of the lattice, the loud ones, and their extinction.

constexpr int MOST_POINTS_IN_A_RUN = 8;

struct Runs {
    int rays, count;
    float first_m, step_m, ray_step_rad, row_step;
};

struct Particles {
    int rows, classes, per_range;
    float first_z_m, rows_per_m, run_m3_per_m2;
};

struct ParticlesAtDepth {
    float sv_scale, loss_np_per_sv, crowded_m2, loud_share, loud_per_m2, size_level;
};

// The distribution is inverted from above, so that most small means need no exponential.
__device__ inline int poisson(double mean, double uniform) {
    if (uniform > mean) return 0;
    int count = 0;
    double term = exp(-mean);
    for (double left = 1.0 - uniform - term; left > 0.0 && term > 1e-30; left -= term)
        term *= mean / ++count;
    return count;
}

// A thread has one run. It reserves its points' slots at once, so they lie close together.
extern "C" __global__ void
add_particles(const float* __restrict__ levels, const float* __restrict__ beyond,
              const float* __restrict__ poses, Keys keys, const float* __restrict__ bends,
              Sight sight, Runs runs, Particles particles, const float* __restrict__ by_depth,
              const unsigned* __restrict__ thresholds, const float* __restrict__ lengths_m,
              const float* __restrict__ beam, float* __restrict__ sv, float* __restrict__ loss_np,
              int* __restrict__ filled, int slots, float* __restrict__ range_m,
              float* __restrict__ angle_rad, float2* __restrict__ amplitude,
              float* __restrict__ along) {
    const long long item = own_item();
    if (item >= (long long)runs.rays * runs.count) return;
    const int ray = item / runs.count, run = item % runs.count;
    const long long line = (long long)blockIdx.y * runs.rays + ray;
    const long long first = (line * runs.count + run) * COARSE_NODES;
    const float* nodes = levels + first;
    const float side = beyond[line / COARSE_RAYS * runs.count + run];
    float total = 0.0f;
    for (int node = 0; node < COARSE_NODES; ++node) total += nodes[node];
    if (total == 0.0f && side == 0.0f) return;

    const float* pose = poses + blockIdx.y * POSE_NUMBERS;
    const float edge_rad = (ray - 0.5f * runs.rays) * runs.ray_step_rad;
    const float2 turned = polar(1.0f, (edge_rad + 0.5f * runs.ray_step_rad) * 0.15915494f);
    const float downward = sqrtf(fmaxf(turned.x * turned.x - pose[ALONG] * pose[ALONG], 1e-18f));
    const float down =
        turned.y * pose[STARBOARD + 2] + downward * pose[DOWN + 2] + pose[ALONG] * pose[FORWARD + 2];
    const float start_m = runs.first_m + run * COARSE_NODES * runs.step_m;
    const float middle_m = start_m + COARSE_NODES / 2 * runs.step_m;
    float z_m = pose[ARRAY_Z] + middle_m * down;
    if (sight.bends_per_m > 0.0f) {
        const Cell row = bend_row(sight, sqrtf(fmaxf(1.0f - down * down, 0.0f)), down);
        z_m += bend_of(sight, bends, row, middle_m, 1);
    }
    const float place = (z_m - particles.first_z_m) * particles.rows_per_m + 0.5f;
    const int row = fmaxf(fminf(place, particles.rows - 1), 0.0f);
    const ParticlesAtDepth here = ((const ParticlesAtDepth*)by_depth)[row];
    const float scale = particles.per_range ? here.sv_scale / middle_m : here.sv_scale;
    const float mean_sv = scale * total / COARSE_NODES;
    loss_np[line * (runs.count + 1) + run + 1] += downward / turned.x * mean_sv * here.loss_np_per_sv;

    const float back_m2 = mean_sv * middle_m * middle_m * particles.run_m3_per_m2;
    const bool is_sparse = back_m2 > 0.0f && back_m2 < here.crowded_m2;
    const float number = is_sparse ? back_m2 * here.loud_per_m2 : 0.0f, most = MOST_POINTS_IN_A_RUN;
    const float kept = number > most ? sqrtf(most / number) : 1.0f;
    const float many = scale * (1.0f - (is_sparse ? kept * here.loud_share : 0.0f));
    for (int node = 0; node < COARSE_NODES; ++node)
        sv[first + node] += nodes[node] * many + scale * side;

    const unsigned long long word = mixed_word(ping_key(keys), item);
    const int count = poisson(fminf(number, most), fine_uniform(word));
    if (!count) return;
    const int taken = atomicAdd(filled + blockIdx.y, count);
    if (taken + count > slots) __trap();
    const int sizes = (int)here.size_level * particles.classes;
    for (int serial = 0; serial < count; ++serial) {
        const float2 within_turns = two_uniforms(mixed_word(word, 3 * serial + 1));
        const float2 part_across = two_uniforms(mixed_word(word, 3 * serial + 2));
        const unsigned long long own = mixed_word(word, 3 * serial + 3);
        const float length_m = lengths_m[sizes + class_of(thresholds + sizes, particles.classes, own)];
        int node = 0;
        float below = nodes[0];
        while (node < COARSE_NODES - 1 && below < part_across.x * total) below += nodes[++node];
        const long long slot = (long long)blockIdx.y * slots + taken + serial;
        range_m[slot] = start_m + (node + within_turns.x) * runs.step_m;
        angle_rad[slot] = edge_rad + part_across.y * runs.ray_step_rad;
        along[slot] = pose[ALONG] + ((int)(own >> 8 & 0xFFFF) - 32767.5f) / 65536 * runs.row_step;
        amplitude[slot] = polar(length_m * beam[own & 255] / sqrtf(kept), within_turns.y);
    }
}

extern "C" __global__ void sum_losses(float* __restrict__ loss_np, int lines, int runs) {
    const long long line = own_item();
    if (line >= lines) return;
    loss_np += line * (runs + 1);
    for (int run = 0; run < runs; ++run) loss_np[run + 1] += loss_np[run];
}

extern "C" __global__ void
attenuate_nodes(const float* __restrict__ loss_np, int lines, int runs, float* __restrict__ sv) {
    const long long item = own_item(), run = item / COARSE_NODES, line = run / runs;
    if (line >= lines) return;
    const float both = loss_np[run + line] + loss_np[run + line + 1];
    if (both > 0.0f) sv[item] *= expf(-both);
}

extern "C" __global__ void
attenuate_points(const float* __restrict__ loss_np, Runs runs, int slots,
                 const float* __restrict__ range_m, const float* __restrict__ angle_rad,
                 const float2* __restrict__ amplitude, float2* __restrict__ left) {
    if (own_item() >= slots) return;
    const long long slot = (long long)blockIdx.y * slots + own_item();
    const float place = angle_rad[slot] * (1.0f / runs.ray_step_rad) + 0.5f * runs.rays;
    const int ray = max(min((int)place, runs.rays - 1), 0);
    const Cell run =
        cell_of((range_m[slot] - runs.first_m) / (COARSE_NODES * runs.step_m), runs.count + 1);
    loss_np += ((long long)blockIdx.y * runs.rays + ray) * (runs.count + 1) + run.node;
    const float share = expf(-loss_np[0] - run.weight * (loss_np[1] - loss_np[0]));
    left[slot] = make_float2(share * amplitude[slot].x, share * amplitude[slot].y);
}

// The mean of sv along the track, through the transmit beam: a thread for each node of the slab.
// The CPU kernel's STRATUM and Slab say what the fields mean.

constexpr int SLAB_SAMPLES = 65, COARSE_RAYS = 4, COARSE_NODES = 16;

struct Stratum {
    const float2* plane;
    const float* factors;
    float west, east, south, north, top, bottom, edge, textured_within, spacing, spread;
    float rough_z, cell_x, cell_y, cell_z, cells_per_x, cells_per_y, cells_per_z;
    float plane_x, plane_y, plane_z, plane_per_x, plane_per_y, plane_per_z;
    int first_brick, bricks_x, bricks_y, bricks_z, is_rough;
    int plane_columns, plane_layers, plane_rows, level_row;
};

struct Sample {
    float x, y, z, gain;
};

__device__ inline float clamped(float value, float most) { return fminf(fmaxf(value, 0.0f), most); }

// How far a box's corners reach beyond a stratum's sides; swap them for how far it lies apart.
__device__ inline float beyond(const Stratum& own, Sample low, Sample high) {
    return fmaxf(fmaxf(fmaxf(own.west - low.x, high.x - own.east),
                       fmaxf(own.south - low.y, high.y - own.north)),
                 fmaxf(own.top - low.z, high.z - own.bottom));
}

__device__ inline float texture_at(const Stratum& own, const long long* bricks, Sample at,
                                   float otherwise) {
    const unsigned i = (int)(own.cell_x + at.x * own.cells_per_x);
    const unsigned j = (int)(own.cell_y + at.y * own.cells_per_y);
    const unsigned k = (int)(own.cell_z + at.z * own.cells_per_z);
    const int east = i / 64, north = j / 64, down = k / 64;
    if (east >= own.bricks_x || north >= own.bricks_y || down >= own.bricks_z) return otherwise;
    const int slot = own.first_brick + (east * own.bricks_y + north) * own.bricks_z + down;
    const signed char* brick = (const signed char*)bricks[slot];
    if (!brick) return otherwise;
    const int cell = j % 64 * 64 + i % 64;
    const float below_m = at.z - own.rough_z;
    if (own.is_rough) return (below_m > 0) != (below_m > own.spread * brick[cell]);
    return own.factors[128 + brick[cell * 64 + k % 64]];
}

__device__ inline float painted(const Stratum& own, float level, float under,
                                const long long* bricks, Sample at, bool textured) {
    float outside_m = beyond(own, at, at), factor = 1.0f;
    if (outside_m > 0.5f * own.edge) return under;
    if (own.plane) {
        const int column = clamped((at.x - own.plane_x) * own.plane_per_x, own.plane_columns - 1);
        const int row = clamped((at.z - own.plane_z) * own.plane_per_z, own.plane_rows - 1);
        const int layer = clamped((at.y - own.plane_y) * own.plane_per_y, own.plane_layers - 1);
        const float2 there = own.plane[(column * own.plane_layers + layer) * own.plane_rows + row];
        outside_m = fmaxf(outside_m, there.x);
        factor = there.y;
    }
    if (textured) factor = texture_at(own, bricks, at, factor);
    const float depth = clamped(0.5f - outside_m / fmaxf(own.edge, 1e-9f), 1.0f);
    const float cover = depth * depth * (3.0f - 2.0f * depth);
    return cover * level * factor + (own.is_rough ? under : (1.0f - cover) * under);
}

struct Ray {
    const float *directions, *bends;
    int ranges;
    float bends_per_m, width, top_m, seabed_m, slope;

    // With the bend of another range, which a run of nodes may share.
    __device__ Sample at(int sample, float range_m, float bent_m) const {
        const float* direction = directions + 6 * sample;
        const int column = min((int)(bent_m * bends_per_m + 0.5f), ranges - 1);
        const float* bend = bends + 4 * ((int)direction[5] * ranges + column);
        return {direction[0] * range_m + direction[3] * bend[0],
                direction[1] * range_m + direction[4] * bend[0], direction[2] * range_m + bend[1],
                bend[2]};
    }
};

struct Survey {
    int first, last, rule;
    bool clear;  // all samples lie in one stratum, or in none
};

__device__ inline Survey survey(const Ray& ray, float near_m, float far_m, const Stratum* strata,
                                int count) {
    Sample low = ray.at(0, near_m, near_m), high = low;
    for (int corner = 1; corner < 6; ++corner) {
        const float range_m = corner < 3 ? near_m : far_m;
        const Sample at = ray.at(corner % 3 * (SLAB_SAMPLES / 2), range_m, range_m);
        low = {fminf(low.x, at.x), fminf(low.y, at.y), fminf(low.z, at.z), 0.0f};
        high = {fmaxf(high.x, at.x), fmaxf(high.y, at.y), fmaxf(high.z, at.z), 0.0f};
    }
    const float west_m = ray.seabed_m + ray.slope * low.x, east_m = ray.seabed_m + ray.slope * high.x;
    Survey found = {0, -1, 0, low.z >= ray.top_m && high.z < fminf(west_m, east_m)};
    float wanted = found.clear ? 0 : SLAB_SAMPLES;
    for (int index = low.z < fmaxf(west_m, east_m) ? count - 1 : -1; index >= 0; --index) {
        const Stratum& own = strata[index];
        if (beyond(own, high, low) > 0.5f * own.edge) continue;
        const bool inside = beyond(own, low, high) < -0.5f * own.edge;
        found.last = max(found.last, index);
        if (near_m < own.textured_within)
            wanted = fmaxf(fmaxf(wanted, 1.0f), ray.width * far_m / own.spacing);
        if (inside && !own.plane) {
            found.first = index;
            break;
        }
        found.clear = false;
        wanted = fmaxf(wanted, inside ? 16 : SLAB_SAMPLES);
    }
    found.rule = wanted > 32 ? 0 : wanted > 16 ? 1 : wanted > 8 ? 2 : wanted > 0 ? 3 : 4;
    found.clear |= found.last < 0;
    return found;
}

extern "C" __global__ void
slab_levels(const float* __restrict__ directions, const float* __restrict__ weights, int rules,
            float width, float first_m, float step_m, const float* __restrict__ bends, int ranges,
            float bends_per_m, float top_m, float seabed_m, float slope,
            const long long* __restrict__ records, int count, const float* __restrict__ levels,
            const long long* __restrict__ bricks, const float* __restrict__ beneath,
            int coarse_nodes, float* __restrict__ out, int rays, int nodes) {
    const long long item = own_item();
    if (item >= (long long)rays * nodes) return;
    const Stratum* strata = (const Stratum*)records;
    const int line = item / nodes, node = item % nodes, run = node - node % COARSE_NODES;
    const Ray ray = {directions + line * SLAB_SAMPLES * 6, bends, ranges, bends_per_m, width, top_m,
                     seabed_m, slope};
    const float range_m = first_m + node * step_m;
    float near_m = first_m + run * step_m;
    float far_m = first_m + (min(run + COARSE_NODES, nodes) - 1) * step_m;
    Survey found = {0, count - 1, 0, false};
    if (rules > 1) found = survey(ray, near_m, far_m, strata, count);
    if (!found.clear) {
        near_m = far_m = range_m;
        if (rules > 1) found = survey(ray, near_m, far_m, strata, count);
    }

    weights += (found.rule * rays + line) * SLAB_SAMPLES;
    float total = found.rule == 4 ? weights[SLAB_SAMPLES / 2] : 0.0f;
    const int samples = found.last >= 0 && found.rule < 4 ? SLAB_SAMPLES : 0;
    for (int sample = 0; sample < samples; sample += 1 << found.rule) {
        const Sample at = ray.at(sample, range_m, 0.5f * (near_m + far_m));
        if (found.clear) total += weights[sample] * texture_at(strata[found.last], bricks, at, 1.0f);
        if (found.clear || at.z < top_m || at.z >= seabed_m + slope * at.x) continue;
        float sv = 0.0f;
        for (int index = found.first; index <= found.last; ++index) {
            const Stratum& own = strata[index];
            const bool textured = rules > 1 && range_m < own.textured_within;
            sv = painted(own, levels[own.level_row * rays + line], sv, bricks, at, textured);
        }
        total += weights[sample] * at.gain * sv;
    }
    if (found.clear) {
        const float level = found.last < 0 ? 0 : levels[strata[found.last].level_row * rays + line];
        total *= level * ray.at(SLAB_SAMPLES / 2, range_m, range_m).gain;
    }
    if (coarse_nodes) total += beneath[line / COARSE_RAYS * coarse_nodes + node / COARSE_NODES];
    out[item] = total;
}

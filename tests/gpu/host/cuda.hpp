// Enough of CUDA's language for g++ to compile kernels unchanged: ours, and those of CuPy.
#pragma once
#include <math.h>
#include <stddef.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __host__
#define __forceinline__ inline
#define __shared__ static
#define __launch_bounds__(threads)
using std::isfinite, std::isinf, std::isnan, std::max, std::min, std::signbit;

struct alignas(8) float2 { float x, y; };
struct Index { unsigned x, y, z; };
static Index blockDim, gridDim;

inline float2 make_float2(float x, float y) { return {x, y}; }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline int __popcll(unsigned long long word) { return __builtin_popcountll(word); }
inline void sincospif(float x, float* sine, float* cosine) {
    sincosf(M_PI * remainderf(x, 2.0f), sine, cosine);
}
#define __int_as_float(value) __builtin_bit_cast(float, (int)(value))
#define __float_as_int(value) __builtin_bit_cast(int, (float)(value))
#define __longlong_as_double(value) __builtin_bit_cast(double, (long long)(value))
#define __double_as_longlong(value) __builtin_bit_cast(long long, (double)(value))

// Relaxed, as on a card: it orders nothing else, and so hides no race.
inline void atomicAdd(float* address, float value) {
    float old, sum;
    __atomic_load(address, &old, __ATOMIC_RELAXED);
    do sum = old + value;
    while (!__atomic_compare_exchange(address, &old, &sum, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
}

inline int atomicAdd(int* address, int value) {
    return __atomic_fetch_add(address, value, __ATOMIC_RELAXED);
}

inline void __trap() { abort(); }

// The driver gives a kernel's arguments as an array of their addresses.
template <class... Types, size_t... places>
void call_with(void (*kernel)(Types...), void** addresses, std::index_sequence<places...>) {
    kernel(*static_cast<Types*>(addresses[places])...);
}

template <class... Types>
void call_with(void (*kernel)(Types...), void** addresses) {
    call_with(kernel, addresses, std::index_sequence_for<Types...>());
}

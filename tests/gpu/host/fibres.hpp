// Runs a grid in one thread. A block's threads are fibres, which take turns between barriers.
#include <ucontext.h>

#include "cuda.hpp"

static Index threadIdx, blockIdx;

#include <cupy/complex.cuh>
#include <cupy/carray.cuh>
#include <cupy/math_constants.h>

// GCC's own jumps save no signal mask, so they are some fifty times as quick as swapcontext.
struct Fibre {
    void* place[5];
    bool started, done;
    ucontext_t context;
    char stack[32768];
};
static Fibre* fibres;
static void* conductor[5];
static void (*body)(void**);
static void** arguments;

[[gnu::noinline]] static void jump(void** place) { __builtin_longjmp(place, 1); }

[[gnu::noinline]] static void __syncthreads() {
    if (!__builtin_setjmp(fibres[threadIdx.x].place)) jump(conductor);
}

static void fibre_main() {
    for (;;) {
        body(arguments);
        fibres[threadIdx.x].done = true;
        __syncthreads();
    }
}

[[gnu::noinline]] static void resume(Fibre& fibre) {
    fibre.done = false;
    if (__builtin_setjmp(conductor)) return;
    if (std::exchange(fibre.started, true)) jump(fibre.place);
    getcontext(&fibre.context);
    fibre.context.uc_stack = {fibre.stack, 0, sizeof fibre.stack};
    makecontext(&fibre.context, fibre_main, 0);
    setcontext(&fibre.context);
}

// False if only some threads of a block reached a barrier.
static bool run_block() {
    for (unsigned done = 0; done < blockDim.x;) {
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; ++threadIdx.x) {
            resume(fibres[threadIdx.x]);
            done += fibres[threadIdx.x].done;
        }
        if (done && done < blockDim.x) return false;
    }
    return true;
}

template <auto kernel, bool has_barriers>
bool run_grid(unsigned columns, unsigned rows, unsigned threads, void** addresses) {
    gridDim = {columns, rows, 1}, blockDim = {threads, 1, 1};
    body = [](void** addresses) { call_with(kernel, addresses); }, arguments = addresses;
    if (has_barriers && !fibres) fibres = (Fibre*)calloc(1024, sizeof(Fibre));
    for (blockIdx.y = 0; blockIdx.y < rows; ++blockIdx.y)
        for (blockIdx.x = 0; blockIdx.x < columns; ++blockIdx.x) {
            if (has_barriers && !run_block()) return false;
            for (threadIdx.x = 0; !has_barriers && threadIdx.x < threads; ++threadIdx.x)
                call_with(kernel, addresses);
        }
    return true;
}

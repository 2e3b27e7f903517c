// Enough of CUDA to run unchanged kernels on the host. A block's threads are fibres that take
// turns between barriers, in an order that alternates from block to block, so that a missing
// barrier gives a wrong result every time.
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <string>
#include <vector>

#define __global__
#define __device__
#define __shared__ static
#define __launch_bounds__(threads)
using std::min;

struct alignas(8) float2 { float x, y; };
struct Index { unsigned x, y; };
static Index threadIdx, blockIdx, blockDim;

inline float2 make_float2(float x, float y) { return {x, y}; }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline void atomicAdd(float* address, float value) { *address += value; }
inline void sincospif(float x, float* sine, float* cosine) {
    *sine = std::sin(M_PI * x);
    *cosine = std::cos(M_PI * x);
}

struct Fibre {
    ucontext_t context;
    std::vector<char> stack = std::vector<char>(32768);
    bool done;
};
static std::vector<Fibre> fibres;
static ucontext_t conductor;
static std::function<void()> body;

inline void __syncthreads() { swapcontext(&fibres[threadIdx.x].context, &conductor); }

static void fibre_main() {
    for (;;) {
        body();
        fibres[threadIdx.x].done = true;
        __syncthreads();
    }
}

static void run_grid(Index grid, unsigned threads, bool has_barriers) {
    blockDim = {threads, 1};
    fibres.resize(has_barriers ? threads : 0);
    for (Fibre& fibre : fibres) {
        getcontext(&fibre.context);
        fibre.context.uc_stack = {fibre.stack.data(), 0, fibre.stack.size()};
        makecontext(&fibre.context, fibre_main, 0);
        // Or the sanitizer would forget this stack's red zones at every switch.
        fibre.context.uc_stack = {};
    }
    for (unsigned block = 0; block < grid.x * grid.y; ++block) {
        blockIdx = {block % grid.x, block / grid.x};
        for (unsigned done = 0; done < threads;) {
            for (unsigned turn = 0; turn < threads; ++turn) {
                threadIdx.x = block % 2 ? threads - 1 - turn : turn;
                if (has_barriers) {
                    fibres[threadIdx.x].done = false;
                    swapcontext(&conductor, &fibres[threadIdx.x].context);
                } else {
                    body();
                }
                done += !has_barriers || fibres[threadIdx.x].done;
            }
            if (done && done < threads) {
                std::fputs("only some threads of a block reached a barrier\n", stderr);
                std::exit(1);
            }
        }
    }
}

// Arguments come on standard input as (size, bytes), and go back the same way. Each gets an
// allocation of its exact size, so that the sanitizer sees any access beyond it.
struct Argument {
    char* bytes;
    size_t size;
    template <class T> operator T*() const { return (T*)bytes; }
    template <class T> T value() const { return *(T*)bytes; }
};
static std::vector<Argument> arguments;
static bool select_kernel(const std::string& name);

int main(int, char** words) {
    for (size_t size; std::fread(&size, sizeof size, 1, stdin);) {
        arguments.push_back({(char*)std::malloc(size), size});
        if (std::fread(arguments.back().bytes, 1, size, stdin) != size) return 1;
    }
    const bool has_barriers = select_kernel(words[1]);
    const auto number = [&](int i) { return (unsigned)std::atol(words[i]); };
    run_grid({number(2), number(3)}, number(4), has_barriers);
    for (Argument& argument : arguments) std::fwrite(argument.bytes, 1, argument.size, stdout);
}

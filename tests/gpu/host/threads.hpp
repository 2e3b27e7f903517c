// Runs pairs of blocks side by side, each CUDA thread on a real one, for the sanitizers to watch.
// The program holds the kernels twice, so that each of the two teams has its own shared memory.
#include <pthread.h>

#include <string>
#include <thread>

#include "cuda.hpp"

static thread_local Index threadIdx, blockIdx;
static thread_local pthread_barrier_t* team_barrier;

inline void __syncthreads() { pthread_barrier_wait(team_barrier); }

static void run_kernel(const std::string& name, int team, void** addresses);

// Each argument comes on standard input as (is an array, size, bytes). An array gets an allocation
// of its exact size, so that any access beyond it is seen.
static std::vector<void*> read_arguments() {
    std::vector<void*> addresses;
    for (size_t head[2]; fread(head, sizeof head, 1, stdin);) {
        void* bytes = malloc(head[1]);
        if (fread(bytes, 1, head[1], stdin) != head[1]) exit(1);
        addresses.push_back(head[0] ? new void*(bytes) : bytes);
    }
    return addresses;
}

// The words are the kernel's name, the grid's columns and rows, the threads, and the most pairs.
int main(int, char** words) {
    const auto number = [&](int place) { return (unsigned)atol(words[place]); };
    gridDim = {number(2), number(3), 1}, blockDim = {number(4), 1, 1};
    const long blocks = (long)gridDim.x * gridDim.y, pairs = min<long>(number(5), (blocks + 1) / 2);
    std::vector<void*> addresses = read_arguments();
    std::vector<std::thread> threads;
    pthread_barrier_t barriers[2];
    for (int team = 0; team < min(blocks, 2L); ++team) {
        pthread_barrier_init(&barriers[team], nullptr, blockDim.x);
        for (unsigned own = 0; own < blockDim.x; ++own)
            threads.emplace_back([&, team, own] {
                threadIdx.x = own, team_barrier = &barriers[team];
                // Evenly from the first pair to the last. No block falls to both teams.
                for (long pair = 0; pair < pairs; ++pair) {
                    const long first = pair * ((blocks - 1) / 2) / max(pairs - 1, 1L) * 2;
                    if (first + team >= blocks) break;
                    blockIdx = {unsigned((first + team) % gridDim.x), unsigned((first + team) / gridDim.x)};
                    run_kernel(words[1], team, addresses.data());
                    __syncthreads();
                }
            });
    }
    for (std::thread& thread : threads) thread.join();
}

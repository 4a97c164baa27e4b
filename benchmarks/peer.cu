// The null of KT and KS under IOR in tuned CUDA, in float32, with one thread for each replicate.
// A thread draws its sample in order, pools adjacent violators on a stack in shared memory, and
// goes through the rows again for the gaps. It also compiles as plain C++, to test its logic.
//
// `peer_cuda.py` defines these, and tries every combination:
//   N       the sample size, a multiple of 20
//   DEPTH   the slots of the stack. A replicate that needs more starts again in local memory.
//   PHILOX  1 for Philox4x32-10 with all four words, or 0 for iorjax's own Threefry stream
//   RISES   how the second pass gets the rises: see `Rises`
//   QUEUE   1 to pool 20 rises at a time, in a loop where each thread goes at its own pace

#ifdef __CUDACC__
#define INLINE __device__ __forceinline__
#define APART __device__ __noinline__
INLINE unsigned high_half(unsigned a, unsigned b) { return __umulhi(a, b); }
INLINE float infinity() { return __int_as_float(0x7f800000); }
#else
#include <math.h>
#define INLINE inline
#define APART
INLINE unsigned high_half(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
INLINE float infinity() { return INFINITY; }
#endif

enum Rises { DRAWN_TWICE, IN_GLOBAL_MEMORY, IN_REGISTERS };
constexpr int THREADS = 64, BATCH = 20, DEEP = 96;
constexpr float LOG_2 = 0.69314718f;
static_assert(N % BATCH == 0, "N must be a multiple of 20");

struct alignas(16) Four { float at[4]; };
struct alignas(8) Block { float sum, count; };
struct Statistics { float kt, ks; };
struct Stream { unsigned key0, key1, replicate; };

// Past 10^4 rows, a plain sum would lose too much of each step.
struct Sum {
    float value, lost;
    INLINE void add(float step) {
        if (N > 10000) step -= lost;
        float next = value + step;
        lost = (next - value) - step;
        value = next;
    }
};

INLINE unsigned threefry(Stream stream, unsigned row) {
    const unsigned keys[] = {stream.key0, stream.key1, stream.key0 ^ stream.key1 ^ 0x1BD11BDA};
    const int rotations[] = {13, 15, 26, 6, 17, 29, 16, 24};
    unsigned a = stream.replicate + keys[0], b = row + keys[1];
#pragma unroll
    for (int round = 0; round < 20; round++) {
        int by = rotations[round % 8], group = round / 4 + 1;
        a += b;
        b = a ^ (b << by | b >> (32 - by));
        if (round % 4 == 3) a += keys[group % 3], b += keys[(group + 1) % 3] + group;
    }
    return a;
}

INLINE void philox(Stream stream, unsigned row, unsigned words[4]) {
    unsigned a = row, b = stream.replicate, c = 0, d = 0;
#pragma unroll
    for (unsigned round = 0; round < 10; round++) {
        unsigned next_a = high_half(0xCD9E8D57, c) ^ b ^ (stream.key0 + round * 0x9E3779B9);
        unsigned next_c = high_half(0xD2511F53, a) ^ d ^ (stream.key1 + round * 0xBB67AE85);
        b = 0xCD9E8D57 * c, d = 0xD2511F53 * a, a = next_a, c = next_c;
    }
    words[0] = a, words[1] = b, words[2] = c, words[3] = d;
}

// The transform's rises over four rows. `level` is exp(H), for the cumulative hazard H so far.
INLINE Four draw(Stream stream, int row, Sum &level) {
    unsigned words[4];
    if (PHILOX) philox(stream, row, words);
    float steps[4], growths[4], at_risk = N - row;
#pragma unroll
    for (int k = 0; k < 4; k++) {
        if (!PHILOX) words[k] = threefry(stream, row + k);
        float uniform = words[k] * 0x1p-32f + 0x1p-33f;
        float h = steps[k] = fmaxf(-LOG_2 * log2f(uniform), 0x1p-24f) * (1 / (at_risk - k));
        growths[k] = h + h * h * (1 / 2.f + h * (1 / 6.f + h * (1 / 24.f)));
    }
    if (N - row <= 64) {  // only here can a step be too large for the series of exp(h) - 1
#pragma unroll
        for (int k = 0; k < 4; k++) growths[k] = steps[k] > 0.1f ? expf(steps[k]) - 1 : growths[k];
    }
    Four rises;
#pragma unroll
    for (int k = 0; k < 4; k++) {
        float spacing = level.value * growths[k];
        level.add(spacing);
        rises.at[k] = spacing * (at_risk - k) * (at_risk - k);
    }
    return rises;
}

// Memory by 32-bit offsets in bytes. With pointers, the pooling loops are twice as long.
struct Memory {
    char *origin;
    int stack, queue;
    INLINE Block &block(int offset) { return *(Block *)(origin + offset); }
    INLINE float &rise(int offset) { return *(float *)(origin + offset); }
};

// The stack of pooled blocks, among those of LANES threads. The newest block stays in registers.
template <int SLOTS, int LANES> struct Hull {
    static constexpr int SLOT = LANES * sizeof(Block), PLACE = LANES * sizeof(float);
    Memory memory;
    int top, ceiling;
    Block last = {0, 0};

    INLINE Hull(Memory own) : memory(own), top(own.stack), ceiling(top + (SLOTS - 1) * SLOT) {
        memory.block(top) = {infinity(), 1};  // which nothing pools with
        memory.block(ceiling).count = -1;
    }
    INLINE bool overflowed() { return memory.block(ceiling).count >= 0; }
    INLINE void push(float rise) {
        top = top + SLOT < ceiling ? top + SLOT : ceiling;
        memory.block(top) = last;
        last = {rise, 1};
    }
    INLINE bool pool() {
        Block below = memory.block(top);
        bool violates = below.sum * last.count <= last.sum * below.count;
        if (violates) last = {last.sum + below.sum, last.count + below.count}, top -= SLOT;
        return violates;
    }
    INLINE void add(float rise) {
        if (rise * last.count < last.sum) return push(rise);
        last = {last.sum + rise, last.count + 1};
        while (pool()) {}
    }
    // In `add`, a warp waits at every row for the thread that pools the most. What the last rise
    // of a batch should pool with is left for later.
    INLINE void add_batch() {
        for (int next = memory.queue; next != memory.queue + BATCH * PLACE;) {
            float rise = memory.rise(next);
            if (!pool()) push(rise), next += PLACE;
        }
    }
};

// One replicate, or a negative KT if the stack is too short. `stored` has rows `pitch` apart.
template <int SLOTS, int LANES, int SOURCE, bool QUEUED>
INLINE Statistics replicate(Stream stream, Memory memory, Four *stored, size_t pitch) {
    constexpr bool HELD = SOURCE == IN_REGISTERS;
    constexpr int STEP = QUEUED ? BATCH : 4, UNROLLED = HELD ? N : 1;
    Four held[HELD ? N / 4 : 1];
    Hull<SLOTS, LANES> hull(memory);
    Sum level = {1, 0};
#pragma unroll UNROLLED
    for (int first = 0; first < N; first += STEP) {
#pragma unroll
        for (int row = 0; row < STEP; row += 4) {
            Four rises = draw(stream, first + row, level);
            if (HELD) held[(first + row) / 4] = rises;
            if (SOURCE == IN_GLOBAL_MEMORY) stored[(first + row) / 4 * pitch] = rises;
#pragma unroll
            for (int k = 0; k < 4; k++) {
                if (QUEUED) memory.rise(memory.queue + (row + k) * hull.PLACE) = rises.at[k];
                else hull.add(rises.at[k]);
            }
        }
        if (QUEUED) hull.add_batch();
    }
    while (QUEUED && hull.pool()) {}
    hull.push(0);
    if (hull.overflowed()) return {-1, -1};

    // A block becomes the inverse of its slope, and the number at risk just after it.
    float left = N;
    for (int slot = memory.stack + hull.SLOT; slot <= hull.top; slot += hull.SLOT) {
        Block &block = memory.block(slot);
        block = {block.count / block.sum, left -= block.count};
    }

    int slot = memory.stack;
    Block side = {0, N};
    Sum odds = {1.f / N, 0};  // (1 + odds) / N, whose inverse is the fitted number that survive
    float gap = 0, kt = 0, error = 1, lowest = 1, highest = 0;
    level = {1, 0};
#pragma unroll(SOURCE == IN_GLOBAL_MEMORY ? 5 : UNROLLED)  // to have several loads in flight
    for (int row = 0; row < N; row += 4) {
        Four rises = HELD                         ? held[row / 4]
                     : SOURCE == IN_GLOBAL_MEMORY ? stored[row / 4 * pitch]
                                                  : draw(stream, row, level);
#pragma unroll
        for (int k = 0; k < 4; k++) {
            float at_risk = float(N - row) - k, rate = 1 / at_risk;
            bool ended = at_risk == side.count;
            slot += ended ? hull.SLOT : 0;
            if (ended) side = memory.block(slot);
            float width = rises.at[k] * side.sum;
            kt = fmaxf(kt, gap += 1 - width);
            odds.add(width * (rate * rate));
            lowest = fminf(lowest, error);  // a row late, since the last row's does not count
            error = at_risk - 1 / odds.value;
            highest = fmaxf(highest, error);
        }
    }
    return {kt / N, fmaxf(highest, 1 - lowest) / N};
}

APART Statistics deep_replicate(Stream stream) {
    Block stack[DEEP];
    return replicate<DEEP, 1, DRAWN_TWICE, false>(stream, {(char *)stack, 0, 0}, nullptr, 0);
}

struct Shared {
    Block stacks[DEPTH][THREADS];
    float queues[QUEUE ? BATCH : 1][THREADS];
};

// `result` is KT and then KS. `stored` has room for every rise, if they go to global memory.
INLINE void simulate(Stream stream, unsigned count, float *result, Four *stored, Memory memory) {
    unsigned i = stream.replicate;
    Statistics found = replicate<DEPTH, THREADS, RISES, QUEUE>(stream, memory, stored + i, count);
    if (found.kt < 0) found = deep_replicate(stream);
    result[i] = found.kt, result[count + i] = found.ks;
}

INLINE Memory of_lane(char *origin, int start, int lane) {
    int stack = start + lane * sizeof(Block);
    int queue = start + sizeof(Shared::stacks) + lane * sizeof(float);
    return {origin, stack, queue};
}

#ifdef __CUDACC__
extern "C" __global__ void __launch_bounds__(THREADS)
    null(unsigned key0, unsigned key1, unsigned count, float *result, Four *stored) {
    __shared__ Shared shared;
    char *origin = (char *)__cvta_shared_to_generic(0);
    Memory memory = of_lane(origin, __cvta_generic_to_shared(&shared), threadIdx.x);
    unsigned i = blockIdx.x * THREADS + threadIdx.x;
    if (i < count) simulate({key0, key1, i}, count, result, stored, memory);
}
#else
extern "C" void null(unsigned key0, unsigned key1, unsigned count, float *result, Four *stored) {
    Shared shared;
    for (unsigned i = 0; i < count; i++)
        simulate({key0, key1, i}, count, result, stored, of_lane((char *)&shared, 0, i % THREADS));
}
#endif

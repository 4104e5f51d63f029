// Just enough of CUDA for g++ to run the kernels, one thread after another.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <type_traits>
#include <utility>

using std::exp, std::fabs, std::floor, std::fmax, std::fmin, std::log, std::log1p, std::rint, std::sqrt;

#define __global__
#define __device__
#define __forceinline__ inline

struct dim3 { unsigned x, y, z; };
struct uint2 { unsigned x, y; };
struct alignas(8) float2 { float x, y; };
struct alignas(16) double2 { double x, y; };
static thread_local dim3 threadIdx, blockIdx, blockDim, gridDim;

inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline void atomicAdd(double* at, double value) { *at += value; }
inline void sincospi(double x, double* s, double* c) { *s = std::sin(M_PI * x), *c = std::cos(M_PI * x); }
inline void sincospif(float x, float* s, float* c) { *s = std::sin(M_PI * x), *c = std::cos(M_PI * x); }

// The lanes of a warp run from the last to the first, so a lane finds what a higher one offered.
static thread_local double offered[32][128];
static thread_local int shuffles[32];

inline double __shfl_down_sync(unsigned mask, double value, int reach) {
    const int lane = threadIdx.x % 32, turn = shuffles[lane]++;
    if (mask != 0xffffffff || turn >= 128) std::abort();
    offered[lane][turn] = value;
    return lane + reach < 32 ? offered[lane + reach][turn] : value;
}

template <typename T>
constexpr char type_code() {
    using U = std::remove_cv_t<T>;
    return std::is_same_v<U, float> ? 'f' : std::is_same_v<U, double> ? 'd' : std::is_same_v<U, int> ? 'i'
         : std::is_same_v<U, long long> ? 'l' : std::is_same_v<U, unsigned short> ? 'H' : std::is_same_v<U, unsigned char> ? 'B' : '?';
}

// Two letters an argument: * for a pointer or a space, then NumPy's code of the type.
template <typename... Arguments>
void describe(void (*)(Arguments...), char* out) {
    ((*out++ = std::is_pointer_v<Arguments> ? '*' : ' ', *out++ = type_code<std::remove_pointer_t<Arguments>>()), ...);
}

// Returns 1 if the lanes of a warp did not all reach the same shuffles, which would hang a GPU.
template <auto kernel, typename... Arguments, std::size_t... n>
int run(void (*)(Arguments...), unsigned across, unsigned down, unsigned threads, void** values, std::index_sequence<n...>) {
    gridDim = {across, down, 1}, blockDim = {threads, 1, 1};
    for (blockIdx.y = 0; blockIdx.y < down; ++blockIdx.y)
        for (blockIdx.x = 0; blockIdx.x < across; ++blockIdx.x)
            for (unsigned thread = threads; thread--;) {
                threadIdx.x = thread, shuffles[thread % 32] = 0;
                kernel(*static_cast<Arguments*>(values[n])...);
                if (shuffles[thread % 32] != shuffles[31]) return 1;
            }
    return 0;
}

template <typename... Arguments>
auto indices(void (*)(Arguments...)) { return std::index_sequence_for<Arguments...>(); }

#define EXPORT(name)                                                                              \
    extern "C" void describe_##name(char* out) { describe(name, out); }                           \
    extern "C" int run_##name(unsigned across, unsigned down, unsigned threads, void** values) {  \
        return run<name>(name, across, down, threads, values, indices(name));                     \
    }

// Shared by every kernel. DOUBLE_PRECISION is 0 or 1.
//
// A kernel's first arguments are its partial sums and the grid. Threads run along z, so that loads and
// stores coalesce; each y-z plane is cut into strips of one block, which the blocks take in turn.

typedef long long wide;  // Offsets into fields may pass 2^31. Positions within a plane do not.

#if DOUBLE_PRECISION
typedef double real;
typedef double2 complex_t;
#define cos_sin_pi(x, c, s) sincospi(x, s, c)
#else
typedef float real;
typedef float2 complex_t;
#define cos_sin_pi(x, c, s) sincospif(x, s, c)
#endif

#define WARP 32
#define KERNEL(name, ...) \
    extern "C" __global__ void name(double* __restrict__ sums, int nx, int ny, int nz, __VA_ARGS__)
#define INLINE static __device__ __forceinline__

struct Voxel {
    int i, j, k;
    wide at;
};

// Calls visit(voxel) for this thread's share of a grid.
template <typename Visit>
INLINE void for_each_voxel(int nx, int ny, int nz, Visit visit) {
    const int plane = ny * nz, strips = (plane - 1) / blockDim.x + 1;
    for (int strip = blockIdx.x; strip < nx * strips; strip += gridDim.x) {
        const int i = strip / strips, n = strip % strips * blockDim.x + threadIdx.x;
        if (n < plane) visit(Voxel{i, n / nz, n % nz, (wide)i * plane + n});
    }
}

INLINE int after(int index, int size) { return index + 1 < size ? index + 1 : 0; }
INLINE int before(int index, int size) { return index ? index - 1 : size - 1; }

INLINE double warp_total(double value) {
    for (int reach = WARP / 2; reach; reach /= 2) value += __shfl_down_sync(0xffffffff, value, reach);
    return value;
}

// Writes one partial sum for each quantity and warp. Without atomics, the result is the same in every run.
template <int count>
INLINE void store_sums(double* sums, const double (&own)[count]) {
    const wide warps = (wide)gridDim.x * blockDim.x / WARP;
    const wide warp = ((wide)blockIdx.x * blockDim.x + threadIdx.x) / WARP;
#pragma unroll
    for (int q = 0; q < count; ++q) {
        const double total = warp_total(own[q]);
        if (threadIdx.x % WARP == 0) sums[q * warps + warp] = total;
    }
}

// One block for each quantity. Each of its warps leaves one number, and the host adds those.
extern "C" __global__ void finish_sums(double* __restrict__ totals, const double* __restrict__ sums, int warps) {
    double total = 0;
    for (int warp = threadIdx.x; warp < warps; warp += blockDim.x) total += sums[(wide)blockIdx.x * warps + warp];
    total = warp_total(total);
    if (threadIdx.x % WARP == 0) totals[(blockIdx.x * blockDim.x + threadIdx.x) / WARP] = total;
}

struct Vector {
    real x, y, z;
};

INLINE real dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

// The one-point gradient over the eight values at (i, j, k) and beyond. `weights` is 1/(4h).
INLINE Vector corner_gradient(const real* __restrict__ field, int nx, int ny, int nz, int i, int j, int k, Vector weights) {
    const real* low = field + (wide)i * ny * nz;
    const real* high = field + (wide)after(i, nx) * ny * nz;
    const int left = j * nz, right = after(j, ny) * nz;
    Vector face[2];
#pragma unroll
    for (int side = 0; side < 2; ++side) {
        const int z = side ? after(k, nz) : k;
        const real v00 = low[left + z], v01 = low[right + z], v10 = high[left + z], v11 = high[right + z];
        face[side] = {(v11 - v00) + (v10 - v01), (v11 - v00) - (v10 - v01), (v00 + v11) + (v01 + v10)};
    }
    return {(face[1].x + face[0].x) * weights.x, (face[1].y + face[0].y) * weights.y, (face[1].z - face[0].z) * weights.z};
}

// One of the eight voxels around the node v. The bits of `corner` say whether it lies behind the node along x, y and z.
INLINE Voxel at_corner(Voxel v, int nx, int ny, int nz, int corner) {
    const int i = corner & 4 ? before(v.i, nx) : v.i, j = corner & 2 ? before(v.j, ny) : v.j, k = corner & 1 ? before(v.k, nz) : v.k;
    return {i, j, k, ((wide)i * ny + j) * nz + k};
}

// What the node's value adds to the one-point gradient in that voxel.
INLINE Vector corner_weights(int corner, Vector w) { return {corner & 4 ? w.x : -w.x, corner & 2 ? w.y : -w.y, corner & 1 ? w.z : -w.z}; }

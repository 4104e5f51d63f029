// The arrays of uqkernels/explicit.py, and the algebra of cpu/explicit/algebra.py. A thread takes one item of a list.

namespace crush {

enum { BLOCK = 16, FACETS_AT_NODE = 12 };
enum { VOLUME = 0, LAME = 1, SHEAR = 2, BENDING = 3, STRENGTH = 4, DUCTILITY = 5, ELEMENT_CONSTANTS = 6 };
enum { ROTATION = 0, HOURGLASS = 4, DAMAGE = 16, STRESS_WORK = 17, HOURGLASS_WORK = 18, LAW = 19, BROKEN = 2 };
enum { BELOW_TOP = 0, ABOVE_BOTTOM = 1, BONDED = 2, MASS = 3, DRIFT = 4, KINETIC = 7 };
enum { PLATEN_FORCE = 8, PLATEN_WORK = 9, PLATEN_LOSS = 10, DAMPING_LOSS = 11, NODE_STATE = 12 };
enum { ORIGIN = 0, FIRST_EDGE = 3, SECOND_EDGE = 6, PENALTY = 9, FACET_CONSTANTS = 10 };
enum { CENTRE = 0, NORMAL = 1, FIRST_DUAL = 2, SECOND_DUAL = 3, VELOCITY = 4, FRAME = 5 };

// Where an item's first quantity lies in a blocked array.
INLINE wide place(wide item, wide quantities) { return item / BLOCK * quantities * BLOCK + item % BLOCK; }

// It is aligned so that a thread moves it with one instruction.
struct alignas(16) Record {
    Vector v;
    real w;
};

INLINE Record record(const real* array, wide item) { return reinterpret_cast<const Record*>(array)[item]; }
INLINE void put_record(real* array, wide item, Vector v, real w) { reinterpret_cast<Record*>(array)[item] = {v, w}; }
using ::vector_at;
INLINE Vector vector_at(const real* at, int stride) { return {at[0], at[stride], at[2 * stride]}; }
INLINE void put_vector(real* at, Vector a, int stride = 1) { at[0] = a.x, at[stride] = a.y, at[2 * stride] = a.z; }

struct Matrix {
    Vector x, y, z;  // The rows.
};

}  // namespace crush

INLINE Vector operator+(Vector a, Vector b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
INLINE Vector operator-(Vector a, Vector b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
INLINE Vector operator*(real factor, Vector a) { return {factor * a.x, factor * a.y, factor * a.z}; }

namespace crush {

INLINE Vector multiply(Vector a, Vector b) { return {a.x * b.x, a.y * b.y, a.z * b.z}; }
INLINE Vector cross(Vector a, Vector b) { return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x}; }
INLINE Vector apply(Matrix m, Vector a) { return {dot(m.x, a), dot(m.y, a), dot(m.z, a)}; }
INLINE Matrix apply_to_each(Matrix m, Matrix a) { return {apply(m, a.x), apply(m, a.y), apply(m, a.z)}; }
INLINE Matrix transpose(Matrix m) { return {{m.x.x, m.y.x, m.z.x}, {m.x.y, m.y.y, m.z.y}, {m.x.z, m.y.z, m.z.z}}; }

}  // namespace crush

// The central-difference step of the nodes between two platens: the twin of cpu/explicit/nodes.py.

KERNEL(move_nodes, real* __restrict__ displacement, real* __restrict__ velocity, real* __restrict__ states,
       const real* __restrict__ loads, const int* __restrict__ sources, wide source_count, const real* __restrict__ contact,
       real friction, real damping, real travel, real speed) {
    using namespace crush;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        real* state = states + place(v.at, NODE_STATE);
        Record load = record(contact, v.at);
        for (wide source = 0; source < source_count; ++source) {
            const Record more = record(loads, sources[place(v.at, source_count) + source * BLOCK]);
            load = {load.v + more.v, load.w + more.w};
        }
        const Vector u = record(displacement, v.at).v, old = record(velocity, v.at).v, drift = vector_at(state + DRIFT * BLOCK, BLOCK);
        const real old_mass = state[MASS * BLOCK], mass = load.w > 0 ? fmax(load.w, old_mass) : 0;
        const Vector drag = damping * (old - drift), free = load.w > 0 ? old - drag + 1 / mass * load.v : Vector{};
        put_vector(state + DRIFT * BLOCK, drift + 2 * drag, BLOCK);

        const real below_top = state[BELOW_TOP * BLOCK], above_bottom = state[ABOVE_BOTTOM * BLOCK];
        const bool is_bonded = state[BONDED * BLOCK] > 0;
        real down = free.z - (below_top - travel - u.z), up = (travel - above_bottom - u.z) - free.z;
        Vector next = free;
        if (down > 0 || up > 0 || is_bonded) {
            if (!(is_bonded && below_top == 0)) down = fmax(down, real(0));
            if (!(is_bonded && above_bottom == 0)) up = fmax(up, real(0));
            const real sliding = sqrt(free.x * free.x + free.y * free.y) + real(1e-30), force = mass * (down + up);
            const real kept = is_bonded ? 0 : fmax(1 - friction * (down + up) / sliding, real(0));
            next = {kept * free.x, kept * free.y, free.z + up - down};
            state[PLATEN_FORCE * BLOCK] += force / 2;
            state[PLATEN_WORK * BLOCK] += speed * force;
            state[PLATEN_LOSS * BLOCK] += speed * force - mass * dot(next - free, old + next) / 2;
        }
        state[DAMPING_LOSS * BLOCK] += (mass * dot(drag, old + next) - (mass - old_mass) * dot(old, old)) / 2;
        state[MASS * BLOCK] = mass, state[KINETIC * BLOCK] = mass * dot(next, next) / 2;
        put_record(velocity, v.at, next, 0);
        put_record(displacement, v.at, u + next, 0);
    });
}

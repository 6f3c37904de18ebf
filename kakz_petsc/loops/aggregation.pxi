# Divides the nodes of a matrix into small aggregates, on which the modes cannot come apart.

cpdef enum Label:
    LEFT_OUT = -1
    FREE = -2
    LEFT_OVER = -3

cdef enum:
    LARGEST_AGGREGATE = 512
    # A node with more couplings is no candidate, since each of its neighbours would test it anew.
    HUB = 2048

# Once an aggregate has its first few nodes, it grows only by joints that are so many times firmer
# than a hinge. Weak joints in a chain would add up; a node that joins last starts none.
cdef double STRICTER = 3
# A few stiff nodes would dictate the motion of the soft ones in their aggregate, from afar. So a
# rigid one of the finest level grows only where the pull is this share of the stiffer side's.
cdef double ALIKE = 0.02


cdef struct Candidate:
    int32_t node
    int32_t depth  # steps from the seed
    double pull  # the weight of its couplings to the aggregate
    double priority  # the same, with more weight near the seed
    double heaviest
    double score  # zero if it may not join
    bint refused  # and no neighbour has joined since


cdef inline Candidate* highest(Candidate* candidates, Py_ssize_t count) noexcept nogil:
    """The first of the highest score, or NULL. As integers, scores are compared without a branch."""
    cdef Py_ssize_t p, best = -1
    cdef int64_t bits, top = 0
    for p in range(count):
        memcpy(&bits, &candidates[p].score, 8)
        best = p if bits > top else best
        top = max(bits, top)
    return candidates + best if best >= 0 else NULL


cdef const void* address(array):
    return <const void*> <size_t> (0 if array is None else array.ctypes.data)


cdef class Aggregator:
    """Labels the nodes that are FREE in `label`, which has an entry for each column.

    Parameters
    ----------
    weights, heaviest
        Of each block, and the largest of each row.
    strong
        A node may join when it is pulled with this share of its own heaviest coupling, or of the
        aggregate's if that is less.
    """

    cdef const int64_t[::1] first
    cdef const int32_t[::1] columns
    cdef const double[::1] weights, heaviest
    cdef int32_t[::1] label, slot, queue
    cdef unsigned char[::1] queued, room
    cdef double strong, share
    cdef double alike
    cdef int first_nodes
    cdef Body body
    cdef object arrays
    cdef Py_ssize_t tail
    cdef readonly int32_t count

    def __init__(self, first, columns, weights, heaviest, label, double strong):
        self.first, self.columns, self.weights, self.heaviest = first, columns, weights, heaviest
        self.label, self.strong = label, strong
        nodes = len(heaviest)
        self.slot = np.full(nodes, -1, np.int32)
        self.queue = np.empty(nodes, np.int32)
        self.room = np.empty(nodes * sizeof(Candidate), np.uint8)

    def keep_rigid(self, double share, diagonal, modes, frames, joints):
        """Let a node join only where its joint has this share of its energy, in each motion.

        The arrays are contiguous, and one of `frames` and `joints` is None.
        """
        self.arrays, self.share = (diagonal, modes, frames, joints), share
        self.first_nodes, self.alike = (2, 0.0) if frames is None else (4, ALIKE)
        self.body = Body(
            node_width(modes.shape[1]), node_width(modes.shape[2]), np.iscomplexobj(modes),
            &self.first[0], &self.columns[0], &self.weights[0],
            address(diagonal), address(modes), address(frames), address(joints),
        )

    def grow(self, int size, int reach, int fewest):
        """Grow aggregates side by side, of up to `size` nodes and `reach` steps from the seed.

        The nodes of one that stays below `fewest` become LEFT_OVER.
        """
        cdef Py_ssize_t start, head = 0
        self.queued, self.tail = np.zeros(self.slot.shape[0], np.uint8), 0
        with nogil:
            for start in range(self.slot.shape[0]):
                if self.label[start] == FREE:
                    self.grow_one(start, min(size, LARGEST_AGGREGATE), reach, fewest)
                while head < self.tail:
                    if self.label[self.queue[head]] == FREE:
                        self.grow_one(self.queue[head], min(size, LARGEST_AGGREGATE), reach, fewest)
                    head += 1

    def adopt(self):
        """Join each LEFT_OVER node to the aggregate that pulls it most, if any may have it."""
        cdef double[::1] pull = np.zeros(self.count + 1)
        cdef Py_ssize_t j, p
        cdef int32_t best, other
        cdef int attempt
        cdef double most
        with nogil:
            for j in range(self.slot.shape[0]):
                if self.label[j] != LEFT_OVER:
                    continue
                for p in range(self.first[j], self.first[j + 1]):
                    if self.label[self.columns[p]] >= 0:
                        pull[self.label[self.columns[p]]] += self.weights[p]
                for attempt in range(3):
                    best, most = -1, self.strong * self.heaviest[j]
                    for p in range(self.first[j], self.first[j + 1]):
                        other = self.label[self.columns[p]]
                        if other >= 0 and pull[other] > most:
                            best, most = other, pull[other]
                    if best < 0:
                        break
                    pull[best] = 0
                    if self.is_held(best, j, NULL, 1):
                        self.label[j] = best
                        break
                for p in range(self.first[j], self.first[j + 1]):
                    if self.label[self.columns[p]] >= 0:
                        pull[self.label[self.columns[p]]] = 0

    cdef inline bint is_held(
        self, int32_t aggregate, Py_ssize_t j, void* bulk, double factor
    ) noexcept nogil:
        if not self.share:
            return True
        if self.first[j + 1] - self.first[j] > HUB:
            return False
        return holds(&self.body, &self.label[0], aggregate, j, factor * self.share, bulk)

    cdef inline void rate(self, Candidate* it, double heaviest, int reach) noexcept nogil:
        """Without a branch, since the processor would often guess it wrong."""
        cdef double stiffer = max(it.heaviest, heaviest)
        cdef bint pulled = it.pull >= max(self.strong * min(it.heaviest, heaviest), self.alike * stiffer)
        it.score = it.priority / stiffer * (pulled & (it.depth <= reach) & (not it.refused))

    cdef void grow_one(self, Py_ssize_t node, int size, int reach, int fewest) noexcept nogil:
        cdef int32_t members[LARGEST_AGGREGATE]
        cdef Candidate* candidates = <Candidate*> &self.room[0]
        cdef Candidate* it
        cdef Candidate* best
        cdef int32_t* label = &self.label[0]
        cdef int32_t* slot = &self.slot[0]
        cdef Py_ssize_t p, j, listed = 0
        cdef int count = 0, depth = 0
        cdef double heaviest = 0, before, nearness, w, factor
        cdef bint is_step
        cdef double bulk[2 * SQUARE]
        clear(2 * self.body.count * self.body.count, &bulk[0])
        while True:
            members[count], label[node] = <int32_t> node, self.count
            count += 1
            heaviest, before = max(heaviest, self.heaviest[node]), heaviest
            nearness = 2.0 / (2 + depth)
            for p in range(self.first[node], self.first[node + 1]):
                j, w = self.columns[p], self.weights[p]
                if label[j] != FREE:
                    continue
                if slot[j] < 0:
                    slot[j] = <int32_t> listed
                    candidates[listed] = Candidate(<int32_t> j, reach + 1, 0, 0, self.heaviest[j], 0, 0)
                    listed += 1
                    prefetch(&self.first[j])
                else:  # met twice, so it is likely to join
                    prefetch(&self.columns[self.first[j]])
                    prefetch(&self.weights[self.first[j]])
                    prefetch(&self.weights[self.first[j]] + 8)
                it = candidates + slot[j]
                it.pull += w
                it.priority += w * nearness
                it.refused = False
                is_step = 4 * w >= self.strong * min(it.heaviest, heaviest)
                it.depth = min(it.depth, depth + 1 + reach * (not is_step))
                self.rate(it, heaviest, reach)
            if count == size:
                break
            for p in range(listed if heaviest > before > 0 else 0):
                self.rate(candidates + p, heaviest, reach)
            if self.share:
                add_to_bulk(&self.body, node, bulk)
            factor = STRICTER if count >= self.first_nodes else 1
            while True:
                best = highest(candidates, listed)
                if best == NULL:
                    break
                best.refused, best.score = True, 0
                if self.is_held(self.count, best.node, bulk, factor):
                    break
            if best == NULL:
                break
            node, depth, best.priority = best.node, best.depth, 0

        for p in range(listed):
            j = candidates[p].node
            slot[j] = -1
            if label[j] == FREE and not self.queued[j]:
                self.queued[j], self.queue[self.tail] = True, <int32_t> j
                self.tail += 1
        if count >= fewest:
            self.count += 1
        else:
            for p in range(count):
                label[members[p]] = LEFT_OVER


def sort_by_label(const int32_t[::1] label, int64_t[::1] cursor, int32_t[::1] order):
    """List the nodes by label. `cursor` has where each label starts, and last where -1 does."""
    cdef Py_ssize_t i, a
    with nogil:
        for i in range(label.shape[0]):
            a = label[i] if label[i] >= 0 else cursor.shape[0] - 1
            order[cursor[a]] = <int32_t> i
            cursor[a] += 1

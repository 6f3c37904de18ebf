/* Preloaded into an MPI program, this counts its collectives through MPI's profiling interface. */
#include <mpi.h>

long collectives, pickled;

/* Those on a communicator of one rank cost nothing. */
static void count(MPI_Comm comm, int is_pickled) {
  int size;
  PMPI_Comm_size(comm, &size);
  collectives += size > 1;
  pickled += size > 1 && is_pickled;
}

#define COUNTED(name, is_pickled, parameters, arguments) \
  int MPI_##name parameters {                            \
    count(comm, is_pickled);                             \
    return PMPI_##name arguments;                        \
  }

/* Each size is an int or, in the functions for large counts of MPI 4, an MPI_Count. */
#define FAMILY(tail, Size, Offset)                                                                 \
  COUNTED(Allreduce##tail, 0,                                                                      \
          (const void *in, void *out, Size n, MPI_Datatype type, MPI_Op op, MPI_Comm comm),        \
          (in, out, n, type, op, comm))                                                            \
  COUNTED(Reduce##tail, 0,                                                                         \
          (const void *in, void *out, Size n, MPI_Datatype type, MPI_Op op, int at, MPI_Comm comm),\
          (in, out, n, type, op, at, comm))                                                        \
  COUNTED(Scan##tail, 0,                                                                           \
          (const void *in, void *out, Size n, MPI_Datatype type, MPI_Op op, MPI_Comm comm),        \
          (in, out, n, type, op, comm))                                                            \
  COUNTED(Bcast##tail, type == MPI_BYTE,                                                           \
          (void *data, Size n, MPI_Datatype type, int at, MPI_Comm comm),                          \
          (data, n, type, at, comm))                                                               \
  COUNTED(Allgather##tail, 0,                                                                      \
          (const void *in, Size n, MPI_Datatype type, void *out, Size m, MPI_Datatype to,          \
           MPI_Comm comm),                                                                         \
          (in, n, type, out, m, to, comm))                                                         \
  COUNTED(Alltoall##tail, 0,                                                                       \
          (const void *in, Size n, MPI_Datatype type, void *out, Size m, MPI_Datatype to,          \
           MPI_Comm comm),                                                                         \
          (in, n, type, out, m, to, comm))                                                         \
  COUNTED(Allgatherv##tail, type == MPI_BYTE,                                                      \
          (const void *in, Size n, MPI_Datatype type, void *out, const Size *m,                    \
           const Offset *starts, MPI_Datatype to, MPI_Comm comm),                                  \
          (in, n, type, out, m, starts, to, comm))                                                 \
  COUNTED(Gatherv##tail, type == MPI_BYTE,                                                         \
          (const void *in, Size n, MPI_Datatype type, void *out, const Size *m,                    \
           const Offset *starts, MPI_Datatype to, int at, MPI_Comm comm),                          \
          (in, n, type, out, m, starts, to, at, comm))                                             \
  COUNTED(Scatterv##tail, type == MPI_BYTE,                                                        \
          (const void *in, const Size *n, const Offset *starts, MPI_Datatype type, void *out,      \
           Size m, MPI_Datatype to, int at, MPI_Comm comm),                                        \
          (in, n, starts, type, out, m, to, at, comm))                                             \
  COUNTED(Alltoallv##tail, type == MPI_BYTE,                                                       \
          (const void *in, const Size *n, const Offset *from, MPI_Datatype type, void *out,        \
           const Size *m, const Offset *starts, MPI_Datatype to, MPI_Comm comm),                   \
          (in, n, from, type, out, m, starts, to, comm))

FAMILY(, int, int)
#if MPI_VERSION >= 4
FAMILY(_c, MPI_Count, MPI_Aint)
#endif
COUNTED(Barrier, 0, (MPI_Comm comm), (comm))

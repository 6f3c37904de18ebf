/* Preloaded into an MPI program, this counts its rounds: the longest chain of messages that wait for
   one another, with log2(ranks) for a collective. They are the same however few cores run it.

   Each rank keeps a logical clock. A message is shadowed by one that carries its sender's clock. */
#include <mpi.h>
#include <search.h>
#include <stdlib.h>

typedef struct {
  MPI_Request handle;
  MPI_Comm comm;
  int peer, tag, receives, pending;
} Transfer;

static MPI_Comm shadow = MPI_COMM_NULL;
static long rounds, collectives, unmatched, messages;
static int counting;
static void *transfers;
static char room[1 << 20];

static int in_world(MPI_Comm comm, int rank) {
  MPI_Group group, world;
  int found;
  PMPI_Comm_group(comm, &group);
  PMPI_Comm_group(MPI_COMM_WORLD, &world);
  PMPI_Group_translate_ranks(group, 1, &rank, world, &found);
  PMPI_Group_free(&group);
  PMPI_Group_free(&world);
  return found;
}

static int by_handle(const void *a, const void *b) {
  MPI_Request x = ((const Transfer *)a)->handle, y = ((const Transfer *)b)->handle;
  return (x > y) - (x < y);
}

static Transfer *transfer(MPI_Request handle) {
  Transfer key = {handle}, **found = tfind(&key, &transfers, by_handle);
  if (found) return *found;
  Transfer *added = malloc(sizeof key);
  *added = key;
  tsearch(added, &transfers, by_handle);
  return added;
}

static void begin(Transfer *it) {
  if (!counting || it->peer == MPI_PROC_NULL) return;
  it->pending = it->receives;
  if (it->receives) return;
  int me;
  PMPI_Comm_rank(it->comm, &me);
  long arrival = rounds + (it->peer != me);
  PMPI_Bsend(&arrival, 1, MPI_LONG, in_world(it->comm, it->peer), it->tag, shadow);
  unmatched++, messages++;
}

static void end(Transfer *it) {
  if (!it->pending) return;
  long arrival;
  PMPI_Recv(&arrival, 1, MPI_LONG, in_world(it->comm, it->peer), it->tag, shadow, MPI_STATUS_IGNORE);
  if (arrival > rounds) rounds = arrival;
  it->pending = 0, unmatched--;
}

static void collective(MPI_Comm comm) {
  int size;
  PMPI_Comm_size(comm, &size);
  if (!counting || size == 1) return;
  PMPI_Allreduce(MPI_IN_PLACE, &rounds, 1, MPI_LONG, MPI_MAX, comm);
  for (int reached = 1; reached < size; reached *= 2) rounds++;
  collectives++;
}

void start_counting(void) {
  if (shadow == MPI_COMM_NULL) {
    PMPI_Comm_dup(MPI_COMM_WORLD, &shadow);
    PMPI_Buffer_attach(room, sizeof room);
  }
  PMPI_Barrier(MPI_COMM_WORLD);
  rounds = collectives = unmatched = messages = 0, counting = 1;
}

/* This rank's rounds, collectives and messages sent, and those less the messages received. */
void stop_counting(long *found) {
  found[0] = rounds, found[1] = collectives, found[2] = messages, found[3] = unmatched;
  counting = 0;
}

#define POSTED(name, Buffer, receives, at_once)                                            \
  int MPI_##name(Buffer data, int n, MPI_Datatype type, int peer, int tag, MPI_Comm comm,  \
                 MPI_Request *handle) {                                                    \
    int code = PMPI_##name(data, n, type, peer, tag, comm, handle);                        \
    Transfer *it = transfer(*handle);                                                      \
    *it = (Transfer){*handle, comm, peer, tag, receives, 0};                               \
    if (at_once) begin(it);                                                                \
    return code;                                                                           \
  }
POSTED(Isend, const void *, 0, 1)
POSTED(Irecv, void *, 1, 1)
POSTED(Send_init, const void *, 0, 0)
POSTED(Recv_init, void *, 1, 0)

int MPI_Startall(int n, MPI_Request *handles) {
  for (int i = 0; i < n; i++) begin(transfer(handles[i]));
  return PMPI_Startall(n, handles);
}

int MPI_Start(MPI_Request *handle) { return MPI_Startall(1, handle); }

int MPI_Waitall(int n, MPI_Request *handles, MPI_Status *statuses) {
  for (int i = 0; counting && i < n; i++) end(transfer(handles[i]));
  return PMPI_Waitall(n, handles, statuses);
}

int MPI_Wait(MPI_Request *handle, MPI_Status *status) {
  if (counting) end(transfer(*handle));
  return PMPI_Wait(handle, status);
}

/* mpi4py's pickled reductions end in broadcasts. */
#define COLLECTIVE(name, parameters, arguments) \
  int MPI_##name parameters {                   \
    collective(comm);                           \
    return PMPI_##name arguments;               \
  }
COLLECTIVE(Barrier, (MPI_Comm comm), (comm))
COLLECTIVE(Bcast, (void *x, int n, MPI_Datatype t, int root, MPI_Comm comm), (x, n, t, root, comm))
COLLECTIVE(Allreduce, (const void *x, void *y, int n, MPI_Datatype t, MPI_Op op, MPI_Comm comm),
           (x, y, n, t, op, comm))
COLLECTIVE(Allgather,
           (const void *x, int n, MPI_Datatype t, void *y, int m, MPI_Datatype u, MPI_Comm comm),
           (x, n, t, y, m, u, comm))
COLLECTIVE(Allgatherv,
           (const void *x, int n, MPI_Datatype t, void *y, const int *m, const int *at,
            MPI_Datatype u, MPI_Comm comm),
           (x, n, t, y, m, at, u, comm))

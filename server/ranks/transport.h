// All that the programs need of MPI. The module in mpi/ provides it at run time.
#ifndef SERVER_RANKS_TRANSPORT_H_
#define SERVER_RANKS_TRANSPORT_H_

#include <cstdint>

namespace mixsense {

// One thread at a time may call. A failure of MPI ends every rank.
struct Transport {
  // False if MPI cannot be called from several threads in turn.
  bool (*start)(int* rank, int* size);
  void (*stop)();
  // Every rank gets the same bits.
  void (*sum)(double* values, int64_t count);
  // `all` has counts[r] values for each rank r in turn, and each rank brings its own part.
  void (*gather)(double* all, const int64_t* counts);
};

// The module's Transport. A change to the struct needs a new name.
inline constexpr char kTransportSymbol[] = "mixsense_transport_1";

}  // namespace mixsense

#endif  // SERVER_RANKS_TRANSPORT_H_

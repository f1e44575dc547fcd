/* The solver behind a C interface, which the Python package calls through ctypes.
 *
 * Options, estimates and datasets cross it as serialized messages of proto/mixsense/v1. Samples
 * cross it as pointers, and are read in place. Each function leaves what it found in its call, as
 * named outputs; arrays are float64 in row-major order, unless stated. A function that fails leaves
 * "code", the name of a gRPC status such as "INVALID_ARGUMENT", and "message" instead.
 *
 * Any number of calls may run at once. Only the package of the same release may rely on this
 * interface. */
#ifndef CLIENT_C_MIXSENSE_H_
#define CLIENT_C_MIXSENSE_H_

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct MixsenseCall;

struct MixsenseBytes {
  const char* data;
  int64_t size;
};

/* As in SampleBlock of core/samples/samples.h. Any array but the designs may be null. */
struct MixsenseSamples {
  int64_t kind; /* A mixsense.v1.DesignKind. */
  int64_t rows;
  int64_t cols;
  int64_t count;
  int64_t scalar_type; /* Of the designs: a mixsense.v1.ScalarType. */
  int64_t gate_count;
  const void* designs;
  const double* responses;
  const double* weights;
  const int64_t* groups;
  const double* trials;
  const double* offsets;
  const double* counts;
  const double* gates;
};

/* As LeftOutColumn of client/formats/input.h. `values` may be null. */
struct MixsenseColumn {
  const char* name;
  int64_t is_text;
  const int32_t* levels;
  const double* values;
};

/* Columns of a table, in the samples at these rising positions. */
struct MixsenseGlimpse {
  /* 0: they are those that the samples leave out. Else: there are so many columns of features, and
   * these are the ones that might be ids. */
  int64_t feature_count;
  int64_t position_count;
  int64_t column_count;
  const int64_t* positions;
  const struct MixsenseColumn* columns;
};

/* Rises with every change to this file. */
int MixsenseInterfaceVersion(void);

struct MixsenseCall* MixsenseNewCall(void);
void MixsenseFreeCall(struct MixsenseCall* call);
/* From any thread. A fit then ends within about one pass over its samples. */
void MixsenseCancel(struct MixsenseCall* call);
/* Valid until the call is freed. Empty if there is no such output. */
struct MixsenseBytes MixsenseOutput(const struct MixsenseCall* call, const char* name);

/* `names` is an Estimate with only the names of rows and columns, if any, and `dataset` names the
 * features. `glimpse` may be null. Gives "estimate", "dataset" and "responsibilities". */
void MixsenseFit(struct MixsenseCall* call, struct MixsenseBytes names,
                 struct MixsenseBytes dataset, const struct MixsenseSamples* samples,
                 const struct MixsenseGlimpse* glimpse, struct MixsenseBytes options);

/* `known` may be null. Gives "mean", "sd", "by_component" and, as int64, "unseen". */
void MixsensePredict(struct MixsenseCall* call, struct MixsenseBytes estimate,
                     const struct MixsenseSamples* samples, const struct MixsenseSamples* known);

/* Gives "responsibilities" and "log_likelihoods". */
void MixsenseClassify(struct MixsenseCall* call, struct MixsenseBytes estimate,
                      const struct MixsenseSamples* samples);

/* Gives "json": what a model folder's estimate.json holds; and "noise_shapes": a JSON list with a
 * few words on each component's noise, which are empty unless the family is flexible. */
void MixsenseDescribe(struct MixsenseCall* call, struct MixsenseBytes estimate,
                      struct MixsenseBytes dataset);

/* Writes a model folder. */
void MixsenseSave(struct MixsenseCall* call, struct MixsenseBytes estimate,
                  struct MixsenseBytes dataset, const char* folder);

/* Reads one. Gives "estimate" and "dataset". */
void MixsenseLoad(struct MixsenseCall* call, const char* folder);

#ifdef __cplusplus
}
#endif

#endif /* CLIENT_C_MIXSENSE_H_ */

/* Some formulas of a link's geometry and its two ends, for every link. */
#include <math.h>
#include <stdint.h>

#define NODES_AT_ONCE 128

static inline double greatest(double a, double b) { return a > b ? a : b; }

static inline double power(double base, int exponent) {
  double square = base * base;
  return exponent == 4 ? square * square : square * base;
}

/* `sums` gets each node's sum of the first result, which is then still in the cache. */
void evaluate(int64_t size, const int32_t *starts, const int32_t *own, const int32_t *far,
              double *const *arrays, double *sums) {
  /* ARRAYS */
  for (int64_t first = 0; first < size; first += NODES_AT_ONCE) {
    int64_t last = first + NODES_AT_ONCE < size ? first + NODES_AT_ONCE : size;
#pragma GCC ivdep
    for (int64_t link = starts[first]; link < starts[last]; link++) {
      /* FORMULAS */
    }
    for (int64_t i = first; i < last; i++) {
      double sum = 0;
      for (int64_t link = starts[i]; link < starts[i + 1]; link++) sum += result0[link];
      sums[i] = sum;
    }
  }
}

/* Euler's step on a network whose rates are given link by link, and its slopes by those rates. */
#include <stdint.h>

#define LINKS const int32_t *starts, const int32_t *own, const int32_t *far

static inline __attribute__((always_inline)) double
gathered(int64_t count, const double *gains, const int32_t *far, const double *u) {
  double sum = 0;
  for (int64_t k = 0; k < count; k++) sum += gains[k] * u[far[k]];
  return sum;
}

void euler(int64_t size, LINKS, const double *gains, const double *inverse_mass,
           const double *emptying, const double *source, double step, const double *u,
           double *restrict next) {
  for (int64_t i = 0; i < size; i++) {
    int64_t first = starts[i], count = starts[i + 1] - first;
    /* A loop of known length is much quicker, and most nodes have one of these numbers of links. */
    double gained = count == 6   ? gathered(6, gains + first, far + first, u)
                    : count == 4 ? gathered(4, gains + first, far + first, u)
                                 : gathered(count, gains + first, far + first, u);
    gained = gained * inverse_mass[i] + (source ? source[i] : 0);
    next[i] = u[i] * (1 - step * emptying[i]) + step * gained;
  }
}

/* Whoever takes a link gives up the gradient at its start for that at its end. */
void add_slopes(int64_t size, LINKS, double step, const double *u, const double *gradient,
                double *restrict by_leaving, double *restrict by_arriving) {
  for (int64_t link = 0; link < starts[size]; link++) {
    double rise = step * (gradient[far[link]] - gradient[own[link]]);
    by_leaving[link] += rise * u[own[link]];
    by_arriving[link] -= rise * u[far[link]];
  }
}

/* All the Euler stages of a step in one call, and the way back over them, for a whole network.
 *
 * As in networks/compact.c, the nodes are sorted by their number of entries, so that each group's
 * inner loop has a length known to the compiler. A node's first entry is its own.
 */
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

typedef struct {
  int64_t size, links, groups;
  const int64_t *group_rows, *group_entries; /* nodes in each group, and entries of each node */
  const int64_t *order;                      /* the caller's number of each sorted node */
  const int64_t *own_entry;                  /* by the caller's node */
  const int64_t *node, *entry, *reverse;     /* by link; the reverse of one is `links` if it lacks */
  const int32_t *columns;
  double *values, *pairs; /* one for each entry */
  double *work;           /* 4 * size */
} Layout;

/* y = P x. With u, it also adds u[i] * x[j] to the pair of each entry. */
INLINE void multiply_group(int64_t rows, int64_t entries, const int32_t *restrict columns,
                           const double *restrict values, const double *restrict x,
                           double *restrict y, const double *restrict u, double *restrict pairs,
                           int with_pairs) {
  for (int64_t i = 0; i < rows; i++) {
    double sum = 0;
#pragma GCC unroll 10
    for (int64_t k = i * entries; k < i * entries + entries; k++) {
      double far = x[columns[k]];
      sum += values[k] * far;
      if (with_pairs) pairs[k] += u[i] * far;
    }
    y[i] = sum;
  }
}

#define GROUP(entries)                                                                             \
  multiply_group(rows, entries, m->columns + first, m->values + first, x, y + row, u + row,        \
                 m->pairs + first, with_pairs)
#define CASE(entries) case entries: GROUP(entries); break

INLINE void multiply(const Layout *m, const double *x, double *y, const double *u, int with_pairs) {
  for (int64_t g = 0, row = 0, first = 0; g < m->groups; g++) {
    int64_t rows = m->group_rows[g], entries = m->group_entries[g];
    switch (entries) {
      CASE(1); CASE(2); CASE(3); CASE(4); CASE(5); CASE(6); CASE(7); CASE(8); CASE(9); CASE(10);
      default: GROUP(entries);
    }
    row += rows, first += rows * entries;
  }
}

/* Makes P the matrix of Euler's step. */
void fill(const Layout *m, const double *gains, const double *inverse_mass, const double *emptying,
          double step) {
  for (int64_t i = 0; i < m->size; i++) m->values[m->own_entry[i]] = 1 - step * emptying[i];
  for (int64_t link = 0; link < m->links; link++)
    m->values[m->entry[link]] = step * gains[link] * inverse_mass[m->node[link]];
}

/* With v[0] = u and v[k + 1] = P v[k] + added, the result is the sum of weights[k] * v[k]. Sorted,
 * v[k] goes to the row k % kept of `stages`. */
void combine(const Layout *m, const double *u, const double *added, const double *weights,
             int64_t last, double *stages, int64_t kept, double *result) {
  int64_t n = m->size;
  double *total = m->work;
  for (int64_t i = 0; i < n; i++) stages[i] = u[m->order[i]], total[i] = weights[0] * stages[i];
  for (int64_t k = 1; k <= last; k++) {
    double *earlier = stages + (k - 1) % kept * n, *later = stages + k % kept * n;
    multiply(m, earlier, later, earlier, 0);
    for (int64_t i = 0; added && i < n; i++) later[i] += added[m->order[i]];
    for (int64_t i = 0; weights[k] != 0 && i < n; i++) total[i] += weights[k] * later[i];
  }
  for (int64_t i = 0; i < n; i++) result[m->order[i]] = total[i];
}

/* P must be the transpose, and `stages` all that `combine` made. Carries `gradient` back in place,
 * and adds to the derivatives by the rates. `summed`, if wanted, gets the stages' gradients. */
void go_back(const Layout *m, const double *stages, const double *weights, int64_t last,
             double step, double *gradient, double *by_leaving, double *by_arriving,
             double *by_loss, double *summed) {
  int64_t n = m->size;
  double *after = m->work, *sum = after + n, *later = sum + n, *earlier = later + n;
  for (int64_t i = 0; i < n; i++) after[i] = gradient[m->order[i]], later[i] = sum[i] = 0;
  memset(m->pairs, 0, (n + m->links) * sizeof(double));
  for (int64_t k = last; k > 0; k--) {
    for (int64_t i = 0; weights[k] != 0 && i < n; i++) later[i] += weights[k] * after[i];
    for (int64_t i = 0; summed && i < n; i++) sum[i] += later[i];
    multiply(m, later, earlier, stages + (k - 1) * n, 1);
    double *used = later;
    later = earlier, earlier = used;
  }
  for (int64_t i = 0; i < n; i++) gradient[m->order[i]] = later[i] + weights[0] * after[i];
  for (int64_t i = 0; summed && i < n; i++) summed[m->order[i]] = sum[i];
  for (int64_t i = 0; i < n; i++) by_loss[i] -= step * m->pairs[m->own_entry[i]];
  /* Whoever takes a link gives up the gradient at its start for that at its end. */
  for (int64_t link = 0; link < m->links; link++) {
    double rise = step * (m->pairs[m->entry[link]] - m->pairs[m->own_entry[m->node[link]]]);
    by_leaving[link] += rise;
    if (m->reverse[link] < m->links) by_arriving[m->reverse[link]] += rise;
  }
}

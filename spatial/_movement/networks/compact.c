/* Many products with one small sparse matrix that stays in the processor's cache.
 *
 * Rows are sorted by their number of entries, so that each group's inner loop has a length known
 * to the compiler. With loops of varying length, mispredicted branches cost most of the time.
 */
#include <stdint.h>

typedef struct {
  int64_t size, groups;
  const int64_t *group_rows, *group_entries; /* rows in each group, and entries in each row */
  const int64_t *order;                      /* the caller's number of each row */
  const uint16_t *columns;
  const double *values;
  double *work; /* 2 * size */
} Matrix;

static inline __attribute__((always_inline)) void
multiply_group(int64_t rows, int64_t entries, const uint16_t *restrict columns,
               const double *restrict values, const double *restrict x, double *restrict y) {
  for (int64_t i = 0; i < rows; i++, columns += entries, values += entries) {
    double sum = values[0] * x[columns[0]];
#pragma GCC unroll 9
    for (int64_t k = 1; k < entries; k++) sum += values[k] * x[columns[k]];
    y[i] = sum;
  }
}

#define GROUP(entries) multiply_group(rows, entries, columns, values, x, y)
#define CASE(entries) case entries: GROUP(entries); break

static void multiply(const Matrix *m, const double *x, double *y) {
  const uint16_t *columns = m->columns;
  const double *values = m->values;
  for (int64_t g = 0; g < m->groups; g++) {
    int64_t rows = m->group_rows[g], entries = m->group_entries[g];
    switch (entries) {
      CASE(2); CASE(3); CASE(4); CASE(5); CASE(6); CASE(7); CASE(8); CASE(9);
      default: GROUP(entries);
    }
    columns += rows * entries, values += rows * entries, y += rows;
  }
}

/* u = (1 - a - b) u + a v[stages - 1] + b v[stages], where v[0] = u, v[k + 1] = P v[k] + source */
void combine_powers(const Matrix *m, double *u, const double *source, int64_t stages, double a,
                    double b) {
  double *newer = m->work, *older = m->work + m->size;
  for (int64_t i = 0; i < m->size; i++) newer[i] = u[m->order[i]];
  for (int64_t stage = 0; stage < stages; stage++) {
    double *product = older;
    multiply(m, newer, product);
    for (int64_t i = 0; source && i < m->size; i++) product[i] += source[m->order[i]];
    older = newer, newer = product;
  }
  for (int64_t i = 0; i < m->size; i++)
    u[m->order[i]] = (1 - a - b) * u[m->order[i]] + a * older[i] + b * newer[i];
}

/* Reactions, node by node. The model's own code goes in at the mark below.
 *
 * A node takes one classical Runge-Kutta step if that is safe: no rate is fast against the step,
 * and nothing comes out negative. Otherwise it takes Patankar steps (MPRK22), which are second
 * order, positive and conservative at any step size. Nothing is clipped.
 *
 * With an `onset` below 1, a node whose `strain` lies between that and 1 takes a mean of both
 * results, so that there is no jump where the method changes.
 *
 * The state is ROWS arrays of n values: COMPARTMENTS densities, then the tallies.
 */
#include <math.h>
#include <stdint.h>
#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH(index, count) _Pragma("GCC unroll 24") for (int index = 0; index < (count); index++)
#define BLOCK 256
#define STIFF_SUBSTEPS 4
#define NOBODY (-1)

INLINE double least(double a, double b) { return a < b ? a : b; }
INLINE double greatest(double a, double b) { return a > b ? a : b; }

/* MODEL */

INLINE void transfer(const double *from, const double *rate, double dt, int rows, double *to) {
  double change[ROWS];
  net_change(rate, change);
  EACH(r, rows) to[r] = from[r] + dt * change[r];
}

/* Fills `stage` and `next`, and tells whether the step may be kept: a rate times dt may come to
 * `limit` at most, and a compartment lose the share `onset`. */
INLINE int runge_kutta(const double *u, const double *c, double dt, double limit, double onset,
                       double stage[3][COMPARTMENTS], double *next) {
  double rate[FLOW_SLOTS], mean[FLOW_SLOTS];
  rates(u, c, mean);
  transfer(u, mean, dt / 2, COMPARTMENTS, stage[0]);
  rates(stage[0], c, rate);
  EACH(f, FLOWS) mean[f] += 2 * rate[f];
  transfer(u, rate, dt / 2, COMPARTMENTS, stage[1]);
  rates(stage[1], c, rate);
  EACH(f, FLOWS) mean[f] += 2 * rate[f];
  transfer(u, rate, dt, COMPARTMENTS, stage[2]);
  rates(stage[2], c, rate);
  EACH(f, FLOWS) mean[f] += rate[f];
  transfer(u, mean, dt / 6, ROWS, next);
  int safe = (dt * fastest_rate(u, c) <= limit) & (dt * fastest_rate(stage[2], c) <= limit);
  EACH(r, COMPARTMENTS) safe &= next[r] >= (1 - onset) * u[r];
  return safe;
}

typedef struct {
  double stage[3][COMPARTMENTS], next[ROWS];
  double strain; /* the greatest of dt times a rate, and of the shares that compartments lose */
  int cause;     /* the row of that share, or else one of these: */
} Trial;
enum { RATE_AT_START = -1, RATE_AT_END = -2 };

/* Returns how far a node is on the way from Runge-Kutta's method, at 0, to Patankar's, at 1. */
static double way_to_stiff(const double *u, const double *c, double dt, double onset, Trial *t) {
  if (onset == 1 || !(dt * fastest_rate(u, c) <= 1)) return 1;
  if (!runge_kutta(u, c, dt, 1, 1, t->stage, t->next)) return 1;
  double at_start = dt * fastest_rate(u, c), at_end = dt * fastest_rate(t->stage[2], c);
  t->strain = greatest(at_start, at_end);
  t->cause = at_start > at_end ? RATE_AT_START : RATE_AT_END;
  for (int r = 0; r < COMPARTMENTS; r++)
    if (t->next[r] < (1 - t->strain) * u[r]) t->strain = 1 - t->next[r] / u[r], t->cause = r;
  return greatest((t->strain - onset) / (1 - onset), 0);
}

INLINE double stiff_share(double way) { return way * way * (3 - 2 * way); }

/* A flow with a negative rate runs backwards. */
INLINE int donor(int f, const double *rate) { return rate[f] < 0 ? TARGET[f] : SOURCE[f]; }
INLINE int taker(int f, const double *rate) { return rate[f] < 0 ? SOURCE[f] : TARGET[f]; }

/* The matrix of a Patankar stage, factored: column j holds what row j sends to the others.
 * Pivots come from the column sums (Grassmann, Taksar and Heyman), so nothing is subtracted. */
typedef struct {
  double sent[COMPARTMENTS][COMPARTMENTS], pivot[COMPARTMENTS];
} Factors;

static void factor(const double *rate, const double *weight, double dt, Factors *m) {
  double kept[COMPARTMENTS];
  for (int i = 0; i < COMPARTMENTS; i++) {
    kept[i] = 1;
    for (int j = 0; j < COMPARTMENTS; j++) m->sent[i][j] = 0;
  }
  EACH(f, FLOWS) {
    int from = donor(f, rate), to = taker(f, rate);
    if (from == NOBODY || !(weight[from] > 0)) continue;
    double share = least(dt * fabs(rate[f]) / weight[from], 1e150);
    if (to == NOBODY) kept[from] += share;
    else m->sent[to][from] += share;
  }
  for (int k = 0; k < COMPARTMENTS; k++) {
    m->pivot[k] = kept[k];
    for (int i = k + 1; i < COMPARTMENTS; i++) m->pivot[k] += m->sent[i][k];
    for (int j = k + 1; j < COMPARTMENTS; j++) {
      if (m->sent[k][j] == 0) continue;
      double passed = m->sent[k][j] / m->pivot[k];
      kept[j] += passed * kept[k];
      for (int i = k + 1; i < COMPARTMENTS; i++) m->sent[i][j] += passed * m->sent[i][k];
    }
  }
}

/* y = u + dt * sum of rate * y[donor] / weight[donor]. `scaled` gets those scaled rates. */
static void patankar_stage(const double *u, const double *rate, const double *weight, double dt,
                           double *y, double *scaled) {
  Factors m;
  factor(rate, weight, dt, &m);
  EACH(r, COMPARTMENTS) y[r] = u[r];
  EACH(f, FLOWS) if (donor(f, rate) == NOBODY) y[taker(f, rate)] += dt * fabs(rate[f]);
  for (int k = 0; k < COMPARTMENTS; k++)
    for (int i = k + 1; i < COMPARTMENTS; i++)
      if (m.sent[i][k] != 0) y[i] += m.sent[i][k] / m.pivot[k] * y[k];
  for (int k = COMPARTMENTS - 1; k >= 0; k--) {
    for (int j = k + 1; j < COMPARTMENTS; j++)
      if (m.sent[k][j] != 0) y[k] += m.sent[k][j] * y[j];
    y[k] /= m.pivot[k];
  }
  EACH(f, FLOWS) {
    int from = donor(f, rate);
    if (from == NOBODY) scaled[f] = rate[f];
    else if (!(weight[from] > 0)) scaled[f] = 0;
    else scaled[f] = copysign(least(fabs(rate[f]) / weight[from], 1e150 / dt), rate[f]) * y[from];
  }
}

typedef struct {
  double first_rate[FLOW_SLOTS], mean_rate[FLOW_SLOTS], guess[COMPARTMENTS], next[ROWS];
} PatankarStep;

/* Returns the number of a flow that is not finite, or that drains an empty row, or NOBODY. */
static int patankar(const double *u, const double *c, double dt, PatankarStep *s) {
  double scaled[FLOW_SLOTS], change[ROWS];
  rates(u, c, s->first_rate);
  patankar_stage(u, s->first_rate, u, dt, s->guess, scaled);
  rates(s->guess, c, s->mean_rate);
  EACH(f, FLOWS) s->mean_rate[f] = (s->first_rate[f] + s->mean_rate[f]) / 2;
  patankar_stage(u, s->mean_rate, s->guess, dt, s->next, scaled);
  net_change(scaled, change);
  for (int r = COMPARTMENTS; r < ROWS; r++) s->next[r] = u[r] + dt * change[r];
  EACH(f, FLOWS) if (!isfinite(s->first_rate[f])) return f;
  EACH(f, FLOWS) {
    int from = donor(f, s->mean_rate);
    if (!isfinite(s->mean_rate[f])) return f;
    if (from != NOBODY && s->guess[from] == 0 && fabs(s->mean_rate[f]) > 1e-100) return f;
  }
  return NOBODY;
}

/* Returns NOBODY, or node * FLOWS + flow for a flow that failed. */
int64_t react(int64_t n, double *state, const double *const *terms, double dt, double limit,
              double onset) {
  const double *term[TERM_SLOTS];
  double uniform[TERM_SLOTS];
  prepare_terms(terms, term, uniform);
  for (int64_t first = 0; first < n; first += BLOCK) {
    int count = n - first < BLOCK ? n - first : BLOCK;
    double *block = state + first;
    int64_t unsafe[BLOCK], any_unsafe = 0;
#pragma GCC ivdep
    for (int i = 0; i < count; i++) {
      double u[ROWS], c[TERM_SLOTS], stage[3][COMPARTMENTS], next[ROWS];
      EACH(r, ROWS) u[r] = block[r * n + i];
      load_terms(term, uniform, first + i, c);
      int safe = runge_kutta(u, c, dt, onset * limit, onset, stage, next);
      EACH(r, ROWS) block[r * n + i] = safe ? next[r] : u[r];
      any_unsafe |= unsafe[i] = !safe;
    }
    for (int i = 0; any_unsafe && i < count; i++) {
      if (!unsafe[i]) continue;
      double u[ROWS], c[TERM_SLOTS];
      EACH(r, ROWS) u[r] = block[r * n + i];
      load_terms(term, uniform, first + i, c);
      Trial trial;
      double share = stiff_share(way_to_stiff(u, c, dt, onset, &trial));
      for (int k = 0; k < STIFF_SUBSTEPS; k++) {
        PatankarStep step;
        int failed = patankar(u, c, dt / STIFF_SUBSTEPS, &step);
        if (failed != NOBODY) return (first + i) * FLOWS + failed;
        EACH(r, ROWS) u[r] = step.next[r];
      }
      for (int r = 0; share < 1 && r < ROWS; r++) u[r] = share * u[r] + (1 - share) * trial.next[r];
      EACH(r, ROWS) block[r * n + i] = u[r];
    }
  }
  return NOBODY;
}

/* Fills `change` with du/dt. Returns the fastest rate, or infinity if a value is not finite. */
double net_rates(int64_t n, const double *state, const double *const *terms, double *change) {
  const double *term[TERM_SLOTS];
  double uniform[TERM_SLOTS];
  double fastest = 0;
  prepare_terms(terms, term, uniform);
#pragma GCC ivdep
  for (int64_t i = 0; i < n; i++) {
    double u[COMPARTMENTS], c[TERM_SLOTS], rate[FLOW_SLOTS], net[ROWS];
    EACH(r, COMPARTMENTS) u[r] = state[r * n + i];
    load_terms(term, uniform, i, c);
    rates(u, c, rate);
    net_change(rate, net);
    EACH(r, ROWS) change[r * n + i] = net[r];
    EACH(r, ROWS) fastest = fabs(net[r]) < INFINITY ? fastest : INFINITY;
    fastest = greatest(fastest_rate(u, c), fastest);
  }
  return fastest;
}

/* Updates the prevalence, and records when it first reaches the threshold, taking its growth
 * within the step as exponential. `arrival` is NaN until then. Where almost nobody lives, the
 * first trace of infection would be all there is, so the density counts as at least `fewest`. */
void note_arrivals(int64_t n, const double *state, double *prevalence, double *arrival,
                   double threshold, double fewest, double time, double dt) {
  for (int64_t first = 0; first < n; first += BLOCK) {
    int count = n - first < BLOCK ? n - first : BLOCK;
    double before[BLOCK];
    int64_t any_crossed = 0;
#pragma GCC ivdep
    for (int i = 0; i < count; i++) {
      double u[COMPARTMENTS];
      EACH(r, COMPARTMENTS) u[r] = state[r * n + first + i];
      before[i] = prevalence[first + i];
      prevalence[first + i] = infected(u) / greatest(everyone(u), fewest);
      any_crossed |= (prevalence[first + i] >= threshold) & (before[i] < threshold);
    }
    for (int i = 0; any_crossed && i < count; i++) {
      double now = prevalence[first + i];
      if (!isnan(arrival[first + i]) || now < threshold) continue;
      double late = before[i] > 0 ? log(now / threshold) / (log(now) - log(before[i]))
                                  : 1 - threshold / now;
      arrival[first + i] = time - late * dt;
    }
  }
}

/* Densities far ahead of a front fall below 1e-308, where many processors are 100 times slower.
 * Sets the floating-point mode, and returns the one before. Mode 0 asks for such values to be 0. */
unsigned set_underflow_mode(unsigned mode) {
#if defined(__SSE2__)
  unsigned before = _mm_getcsr();
  _mm_setcsr(mode ? mode : before | 0x8040);
  return before;
#else
  return mode;
#endif
}

/* The transpose of the derivative of `react`. It follows reactions.c in one file.
 *
 * Each function takes the objective's gradient with respect to a step's result, and adds to the
 * gradients with respect to what went in.
 */

INLINE void runge_kutta_back(const double *u, const double *c, double dt,
                             double stage[3][COMPARTMENTS], const double *d_next,
                             const double *d_last_stage, double *d_u, double *d_c) {
  static const double WEIGHT[4] = {1. / 6, 1. / 3, 1. / 3, 1. / 6}, ONWARD[4] = {.5, .5, 1, 0};
  double d_mean[FLOW_SLOTS], d_stage[ROWS], d_rate[FLOW_SLOTS];
  net_change_back(d_next, d_mean);
  EACH(r, ROWS) d_stage[r] = 0, d_u[r] = d_next[r];
  EACH(back, 4) {
    int k = 3 - back;
    net_change_back(d_stage, d_rate);
    EACH(f, FLOWS) d_rate[f] = dt * (WEIGHT[k] * d_mean[f] + ONWARD[k] * d_rate[f]);
    EACH(r, COMPARTMENTS) d_stage[r] = k == 3 && d_last_stage ? d_last_stage[r] : 0;
    rates_back(k ? stage[k - 1] : u, c, d_rate, d_stage, d_c);
    EACH(r, COMPARTMENTS) d_u[r] += d_stage[r];
  }
}

/* `d_y` has ROWS entries. Overwrites `d_rate`. */
static void patankar_stage_back(const double *rate, const double *weight, double dt,
                                const double *y, const double *d_y, double *d_u, double *d_rate,
                                double *d_weight) {
  Factors m;
  double z[ROWS], d_scaled[FLOW_SLOTS];
  factor(rate, weight, dt, &m);
  /* The tallies depend on y through the scaled rates. */
  EACH(r, ROWS) z[r] = r < COMPARTMENTS ? 0 : d_y[r];
  net_change_back(z, d_scaled);
  EACH(r, COMPARTMENTS) z[r] = d_y[r];
  EACH(f, FLOWS) {
    int from = donor(f, rate);
    if (from != NOBODY && weight[from] > 0) z[from] += dt * d_scaled[f] * (rate[f] / weight[from]);
  }
  for (int k = 0; k < COMPARTMENTS; k++) {
    for (int j = 0; j < k; j++) z[k] += m.sent[j][k] * z[j];
    z[k] /= m.pivot[k];
  }
  for (int k = COMPARTMENTS - 1; k >= 0; k--)
    for (int i = k + 1; i < COMPARTMENTS; i++) z[k] += m.sent[i][k] / m.pivot[k] * z[i];
  EACH(r, ROWS) d_u[r] += z[r];
  net_change_back(z, d_scaled);
  EACH(f, FLOWS) {
    int from = donor(f, rate);
    d_rate[f] = dt * d_scaled[f];
    if (from == NOBODY) continue;
    d_rate[f] *= weight[from] > 0 ? y[from] / weight[from] : 0;
    if (weight[from] > 0) d_weight[from] -= d_rate[f] * (rate[f] / weight[from]);
  }
}

static void patankar_back(const double *u, const double *c, double dt, const PatankarStep *s,
                          double *gradient, double *d_c) {
  double d_u[ROWS] = {0}, d_guess[ROWS] = {0}, d_mean[FLOW_SLOTS], d_first[FLOW_SLOTS];
  patankar_stage_back(s->mean_rate, s->guess, dt, s->next, gradient, d_u, d_mean, d_guess);
  EACH(f, FLOWS) d_mean[f] /= 2;
  rates_back(s->guess, c, d_mean, d_guess, d_c);
  patankar_stage_back(s->first_rate, u, dt, s->guess, d_guess, d_u, d_first, d_u);
  EACH(f, FLOWS) d_first[f] += d_mean[f];
  rates_back(u, c, d_first, d_u, d_c);
  EACH(r, ROWS) gradient[r] = d_u[r];
}

/* The part of a mean of both methods that goes through Runge-Kutta's, and through their shares.
 * `stiff` is Patankar's result. Fills `d_u`. */
static void trial_back(const double *u, const double *c, double dt, double onset, double way,
                       Trial *t, const double *stiff, const double *gradient, double *d_u,
                       double *d_c) {
  double d_strain = 0, d_next[ROWS], d_start[COMPARTMENTS] = {0}, d_end[COMPARTMENTS] = {0};
  for (int r = 0; r < ROWS; r++) {
    d_strain += gradient[r] * (stiff[r] - t->next[r]) * 6 * way * (1 - way) / (1 - onset);
    d_next[r] = (1 - stiff_share(way)) * gradient[r];
  }
  if (t->cause >= 0) {
    d_next[t->cause] -= d_strain / u[t->cause];
    d_start[t->cause] = d_strain / u[t->cause] * (1 - t->strain);
  } else if (t->cause == RATE_AT_START) fastest_rate_back(u, c, dt * d_strain, d_start, d_c);
  else fastest_rate_back(t->stage[2], c, dt * d_strain, d_end, d_c);
  runge_kutta_back(u, c, dt, t->stage, d_next, d_end, d_u, d_c);
  for (int r = 0; r < COMPARTMENTS; r++) d_u[r] += d_start[r];
}

/* `state` holds the COMPARTMENTS rows before the step. `gradient` (ROWS rows) is carried from
 * after the step to before it, and `d_terms` (one row for each of WANTED) is added to. */
void react_back(int64_t n, const double *state, const double *const *terms, double dt,
                double onset, double *gradient, double *d_terms) {
  const double *term[TERM_SLOTS];
  double uniform[TERM_SLOTS];
  prepare_terms(terms, term, uniform);
  for (int64_t first = 0; first < n; first += BLOCK) {
    int count = n - first < BLOCK ? n - first : BLOCK;
    int64_t unsafe[BLOCK], any_unsafe = 0;
#pragma GCC ivdep
    for (int i = 0; i < count; i++) {
      double u[ROWS], c[TERM_SLOTS], stage[3][COMPARTMENTS], next[ROWS];
      double d_next[ROWS], d_u[ROWS], d_c[TERM_SLOTS];
      int64_t node = first + i;
      EACH(r, ROWS) u[r] = r < COMPARTMENTS ? state[r * n + node] : 0;
      EACH(r, ROWS) d_next[r] = gradient[r * n + node];
      EACH(k, WANTED) d_c[k] = 0;
      load_terms(term, uniform, node, c);
      int safe = runge_kutta(u, c, dt, onset, onset, stage, next);
      runge_kutta_back(u, c, dt, stage, d_next, 0, d_u, d_c);
      EACH(r, COMPARTMENTS) gradient[r * n + node] = safe ? d_u[r] : d_next[r];
      EACH(k, WANTED) d_terms[k * n + node] += safe ? d_c[k] : 0;
      any_unsafe |= unsafe[i] = !safe;
    }
    for (int i = 0; any_unsafe && i < count; i++) {
      if (!unsafe[i]) continue;
      double u[ROWS], c[TERM_SLOTS], d_u[ROWS], d_c[TERM_SLOTS] = {0};
      PatankarStep steps[STIFF_SUBSTEPS];
      int64_t node = first + i;
      EACH(r, ROWS) u[r] = r < COMPARTMENTS ? state[r * n + node] : 0;
      EACH(r, ROWS) d_u[r] = gradient[r * n + node];
      load_terms(term, uniform, node, c);
      for (int k = 0; k < STIFF_SUBSTEPS; k++)
        patankar(k ? steps[k - 1].next : u, c, dt / STIFF_SUBSTEPS, &steps[k]);
      Trial trial;
      double way = way_to_stiff(u, c, dt, onset, &trial), d_trial[ROWS] = {0};
      if (way < 1)
        trial_back(u, c, dt, onset, way, &trial, steps[STIFF_SUBSTEPS - 1].next, d_u, d_trial, d_c);
      EACH(r, ROWS) d_u[r] *= stiff_share(way);
      for (int k = STIFF_SUBSTEPS - 1; k >= 0; k--)
        patankar_back(k ? steps[k - 1].next : u, c, dt / STIFF_SUBSTEPS, &steps[k], d_u, d_c);
      EACH(r, COMPARTMENTS) gradient[r * n + node] = d_u[r] + d_trial[r];
      EACH(k, WANTED) d_terms[k * n + node] += d_c[k];
    }
  }
}

/* `d_change` (ROWS rows) is the gradient by the result of `net_rates`. Adds to the other two. */
void net_rates_back(int64_t n, const double *state, const double *const *terms,
                    const double *d_change, double *gradient, double *d_terms) {
  const double *term[TERM_SLOTS];
  double uniform[TERM_SLOTS];
  prepare_terms(terms, term, uniform);
#pragma GCC ivdep
  for (int64_t i = 0; i < n; i++) {
    double u[COMPARTMENTS], c[TERM_SLOTS], d_net[ROWS], d_rate[FLOW_SLOTS];
    double d_u[ROWS] = {0}, d_c[TERM_SLOTS] = {0};
    EACH(r, COMPARTMENTS) u[r] = state[r * n + i];
    EACH(r, ROWS) d_net[r] = d_change[r * n + i];
    load_terms(term, uniform, i, c);
    net_change_back(d_net, d_rate);
    rates_back(u, c, d_rate, d_u, d_c);
    EACH(r, COMPARTMENTS) gradient[r * n + i] += d_u[r];
    EACH(k, WANTED) d_terms[k * n + i] += d_c[k];
  }
}

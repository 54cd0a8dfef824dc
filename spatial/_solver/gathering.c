
/* The sources of the gathered fields. Each becomes a function that runs some statements at every
 * node i, where they find the state in u and the inputs in c, as the rates do. */
#define AT_EACH_NODE(name, outputs, ...)                                              \
  void name(int64_t n, const double *state, const double *const *terms, outputs) {    \
    const double *term[TERM_SLOTS];                                                   \
    double uniform[TERM_SLOTS];                                                       \
    prepare_terms(terms, term, uniform);                                              \
    _Pragma("GCC ivdep") for (int64_t i = 0; i < n; i++) {                            \
      double u[COMPARTMENTS], c[TERM_SLOTS];                                          \
      EACH(r, COMPARTMENTS) u[r] = state[r * n + i];                                  \
      load_terms(term, uniform, i, c);                                                \
      double total = everyone(u);                                                     \
      __VA_ARGS__                                                                     \
    }                                                                                 \
  }
#define FORWARDS double *source
#define BACKWARDS const double *d_source, double *d_state, double *d_terms, double *d_fields


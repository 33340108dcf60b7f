{% if "tables" in features %}
/* The weights of the large layers, column by column. */
{{ tables }}

static inline void pann_product(int rows, int columns, const double *W, const double *x, double *y)
{
  for (int i = 0; i < rows; ++i)
    y[i] = 0.0;
  for (int j = 0; j < columns; ++j)
    for (int i = 0; i < rows; ++i)
      y[i] += W[j * rows + i] * x[j];
}

{% endif %}
{% if "softplus" in features %}
/* log(1 + exp(z)), where e = exp(-|z|). The last term restores what 1 + e has rounded off. */
static inline double pann_softplus(double z, double e)
{
  const double d = 1.0 + e;
  return 0.5 * (z + fabs(z)) + log(d) + (e - (d - 1.0));
}

{% endif %}
{% if "sigmoid" in features %}
/* 1 / (1 + exp(-z)), where e = exp(-|z|). */
static inline double pann_sigmoid(double z, double e)
{
  return (z > 0.0 ? 1.0 : e) / (1.0 + e);
}

{% endif %}
{% if "memory" in features %}
{% set head %}{{ storage }}void pann_step(const double F[9], const double t[], double seconds, const double old[{{ size }}],
               double next[{{ size }}], double *psi, double P[9], double A[81]){% endset %}
{% else %}
{% set head %}{{ storage }}void pann_evaluate(const double F[9], const double t[], double *psi, double P[9], double A[81]){% endset %}
{% endif %}
{{ head }};

{{ head }}
{
{% if "memory" in features %}
  const double dt[] = {seconds};
  (void)dt;
{% endif %}
  (void)t;
{{ body }}
}

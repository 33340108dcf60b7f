// Gauss-Seidel on the lower triangle of a symmetric matrix. It is compiled after blocks.c.

#include <math.h>

// A diagonal block that is not positive definite is replaced by one that is.
static void invert(int b, double* D)
{
  double diagonal[b];
  for (int k = 0; k < b; ++k)
    diagonal[k] = D[k * b + k] = D[k * b + k] == 0.0 ? 1.0 : D[k * b + k];
  for (int k = 0; k < b; ++k)
  {
    if (!(D[k * b + k] > 1e-10 * fabs(diagonal[k])))
    {
      for (int i = 0; i < b * b; ++i)
        D[i] = i % (b + 1) ? 0.0 : 1.0 / (b * fabs(diagonal[i / b]));
      return;
    }
    const double pivot = 1.0 / D[k * b + k];
    D[k * b + k] = 1.0;
    for (int j = 0; j < b; ++j)
      D[k * b + j] *= pivot;
    for (int i = 0; i < b; ++i)
      if (i != k)
      {
        const double factor = D[i * b + k];
        D[i * b + k] = 0.0;
        for (int j = 0; j < b; ++j)
          D[i * b + j] -= factor * D[k * b + j];
      }
  }
}

// Inverts the symmetric part of each diagonal block, to whose diagonal it adds `extra`.
int invert_diagonal(const Blocks* B, const double* extra)
{
  const int b = B->h;
  for (int64_t i = 0; i < B->n; ++i)
  {
    const double* D = B->diagonal + i * b * b;
    double* inverse = B->inverse + i * b * b;
    for (int a = 0; a < b; ++a)
      for (int j = 0; j < b; ++j)
        inverse[a * b + j] = a == j ? D[a * b + a] + extra[B->place[i] + a]
                                    : (D[a * b + j] + D[j * b + a]) / 2.0;
    invert(b, inverse);
  }
  return 0;
}

// Each node's blocks come from memory once, and serve for both sides of the diagonal.
INLINE void sweep_nodes(const Blocks* B, int b, int way, const double* r, double* x, double* rest)
{
  for (int64_t i = way > 0 ? 0 : B->n - 1; 0 <= i && i < B->n; i += way)
  {
    double excess[WIDEST], back[WIDEST] = {0.0};
    pass(B, b, b, i, 0, way * 2 * AHEAD, x, excess, 0, 0);
    UNROLLED for (int a = 0; a < b; ++a)
      excess[a] -= r[B->place[i] + a];
    add_dense(b, B->inverse + i * b * b, excess, back);
    UNROLLED for (int a = 0; a < b; ++a)
      x[B->place[i] + a] = -back[a];
    pass(B, b, b, i, 0, 0, 0, 0, back, rest);
  }
}

// A sweep from x = 0, whose residual is added to `rest`.
int sweep_forwards(const Blocks* B, const double* r, double* x, double* rest)
{
#define FORWARDS(b, _) sweep_nodes(B, b, 1, r, x, rest)
  SQUARES(FORWARDS) return 1;
}

// A sweep that improves x, and uses up r.
int sweep_backwards(const Blocks* B, double* r, double* x)
{
#define BACKWARDS(b, _) sweep_nodes(B, b, -1, r, x, r)
  SQUARES(BACKWARDS) return 1;
}

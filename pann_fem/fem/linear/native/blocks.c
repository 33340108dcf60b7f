// A matrix by small dense blocks: copying it from compressed rows, and its products.
// Memory sets their pace, so entries have single precision. Sums have double precision.

#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

enum { WIDEST = 8, AHEAD = 512 };
typedef double Four __attribute__((vector_size(32)));
typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
typedef float FourSingle __attribute__((vector_size(16), aligned(4), may_alias));

// Node i has the h rows from first[i] on in the matrix, and from place[i] on in vectors. Its blocks
// are those from start[i] to start[i + 1]. Each has the w columns from column[k] on, and is stored
// by rows. `low` is what rounding took from `high`, or null. Loads reach 3 floats past the end.
// If there is a `diagonal`, the blocks are those to its left, and stand for their mirror images too.
typedef struct
{
  intptr_t n, h, w;
  const int32_t *first, *place;
  int64_t* start;
  int32_t* column;
  float *high, *low;
  double *diagonal, *inverse;
} Blocks;

// Finds the blocks, or only counts them while there is no `column`. `node_of` gives the first
// column of each column's node, or -1 to leave it out. `seen` comes filled with -1.
int find_blocks(Blocks* B, const int32_t* node_of, int32_t* seen, const INDEX* starts,
                const INDEX* columns)
{
  for (int64_t i = 0, count = 0; i < B->n; B->start[++i] = count)
    for (INDEX k = starts[B->first[i]]; k < starts[B->first[i] + B->h]; ++k)
    {
      const int j = node_of[columns[k]];
      if (j < 0 || seen[j] == i || (B->diagonal && j >= B->first[i]))
        continue;
      if (B->column)
        B->column[count] = j;
      seen[j] = i, ++count;
    }
  return 0;
}

// Takes up the values. `slot` has room for a number for each column.
int copy_blocks(const Blocks* B, const int32_t* node_of, int32_t* slot, const INDEX* starts,
                const INDEX* columns, const double* values)
{
  const int h = B->h, w = B->w;
  for (int64_t i = 0; i < B->n; ++i)
  {
    const int first = B->first[i], count = B->start[i + 1] - B->start[i];
    for (int k = 0; k < count; ++k)
      for (int b = 0; b < w; ++b)
        slot[B->column[B->start[i] + k] + b] = k * h * w + b;
    for (int a = 0; a < h; ++a)
    {
      const int64_t origin = (B->start[i] * h + a) * w;
      const INDEX end = starts[first + a + 1], limit = B->diagonal ? first : INT32_MAX;
      INDEX k = starts[first + a];
      for (; k < end && columns[k] < limit; ++k)
        if (node_of[columns[k]] >= 0)
        {
          const int64_t at = origin + slot[columns[k]];
          const float high = B->high[at] = values[k];
          if (B->low)
            B->low[at] = values[k] - high;
        }
      for (; k < end && columns[k] < first + h; ++k)
        B->diagonal[(i * h + a) * w + columns[k] - first] = values[k];
    }
  }
  return 0;
}

// Four of the first `count` numbers at x, or as many as there are and zeros.
INLINE Four load(const double* x, int count)
{
  return (Four){x[0], count > 1 ? x[1] : 0.0, count > 2 ? x[2] : 0.0, count > 3 ? x[3] : 0.0};
}

INLINE void add_to(double* y, int count, Four sum)
{
  if (count > 1)
    *(Two*)y += (Two){sum[0], sum[1]};
  if (count > 3)
    *(Two*)(y + 2) += (Two){sum[2], sum[3]};
  if (count == 1 || count == 3)
    y[count - 1] += sum[count - 1];
}

INLINE Four widened(const float* at)
{
  const FourSingle f = *(const FourSingle*)at;
  return (Four){f[0], f[1], f[2], f[3]};
}

// One pass over the blocks of node i. With `sum`, that becomes their product with x. With `factors`,
// the product of their transposes with those is added to y. `ahead` is where the next pass reads.
INLINE void pass(const Blocks* B, int h, int w, int64_t i, int exact, int ahead, const double* x,
                 double* sum, const double* factors, double* y)
{
  Four sums[WIDEST] = {{0.0}};
  const int64_t begin = B->start[i], end = B->start[i + 1];
  const int32_t* column = B->column;
  const float *high = B->high + begin * h * w, *low = exact ? B->low + begin * h * w : 0;
  for (int64_t k = begin; k < end; ++k, high += h * w, low += exact * h * w)
  {
    UNROLLED for (int line = 0; ahead && line < h * w; line += 16)
    {
      __builtin_prefetch(high + ahead + line);
      if (exact)
        __builtin_prefetch(low + ahead + line);
    }
    UNROLLED for (int b = 0; b < w; b += 4)
    {
      const Four theirs = sum ? load(x + column[k] + b, w - b) : (Four){0.0};
      Four back = {0.0};
      UNROLLED for (int a = 0; a < h; ++a)
      {
        const int at = a * w + b;
        const Four row = exact ? widened(high + at) + widened(low + at) : widened(high + at);
        sums[a] += row * theirs;
        if (factors)
          back = a ? back + row * factors[a] : row * factors[a];
      }
      if (factors)
        add_to(y + column[k] + b, w - b, back);
    }
  }
  UNROLLED for (int a = 0; sum && a < h; ++a)
    sum[a] = (sums[a][0] + sums[a][1]) + (sums[a][2] + sums[a][3]);
}

// y += M x, for a dense M of b rows and columns.
INLINE void add_dense(int b, const double* M, const double* x, double* y)
{
  UNROLLED for (int a = 0; a < b; ++a)
    UNROLLED for (int j = 0; j < b; ++j)
      y[a] += M[a * b + j] * x[j];
}

// Calls f(h, w) with constants, for each shape of block that multigrid meets in 2D and 3D.
#define SHAPE(f, H, W) if (B->h == H && B->w == W) return f(H, W), 0;
#define SQUARES(f) SHAPE(f, 3, 3) SHAPE(f, 6, 6) SHAPE(f, 2, 2) SHAPE(f, 1, 1)
#define SHAPES(f) SQUARES(f) SHAPE(f, 3, 6) SHAPE(f, 2, 3) SHAPE(f, 1, 3) SHAPE(f, 1, 2)

INLINE void products(const Blocks* B, int h, int w, int exact, int plain, int transposed,
                     const double* x, double* y, const double* u, double* v)
{
  for (int64_t i = 0; i < B->n; ++i)
  {
    double sum[WIDEST], factors[WIDEST];
    UNROLLED for (int a = 0; transposed && a < h; ++a)
      factors[a] = u[B->place[i] + a];
    pass(B, h, w, i, exact, AHEAD, x, plain ? sum : 0, transposed ? factors : 0, v);
    if (plain && transposed && B->diagonal)
      add_dense(h, B->diagonal + i * h * h, factors, sum);
    UNROLLED for (int a = 0; plain && a < h; ++a)
      y[B->place[i] + a] += sum[a];
  }
}

// y += B x, in single precision.
int add_product(const Blocks* B, const double* x, double* y)
{
#define PLAIN(h, w) products(B, h, w, 0, 1, 0, x, y, 0, 0)
  SHAPES(PLAIN) return 1;
}

// y += Bᵀ x, in single precision.
int add_transposed(const Blocks* B, const double* x, double* y)
{
#define TRANSPOSED(h, w) products(B, h, w, 0, 0, 1, 0, 0, x, y)
  SHAPES(TRANSPOSED) return 1;
}

// y += B x and v += Bᵀ u, to fourteen digits. A diagonal counts once.
int add_both(const Blocks* B, const double* x, double* y, const double* u, double* v)
{
#define BOTH(h, w) products(B, h, w, 1, 1, 1, x, y, u, v)
  SHAPE(BOTH, 3, 3) SHAPE(BOTH, 2, 2) SHAPE(BOTH, 1, 1) SHAPE(BOTH, 1, 3) SHAPE(BOTH, 1, 2) return 1;
}

// y[places[i]] += factor × (row rows[i] of compressed rows) · x. The rows of a node are taken
// together, where `repeats` marks those that have the columns of the row before.
int add_rows(int count, const int32_t* rows, const int32_t* places, const INDEX* starts,
             const INDEX* columns, const double* values, const uint8_t* repeats, double factor,
             const double* x, double* y)
{
  for (int i = 0, h; i < count; i += h)
  {
    const int row = rows[i], n = starts[row + 1] - starts[row];
    h = i + 2 < count && rows[i + 2] == row + 2 && repeats[row + 1] && repeats[row + 2] ? 3 : 1;
    const double* a = values + starts[row];
    double sums[3] = {0.0};
    for (int k = 0; k < n; ++k)
    {
      const double given = x[columns[starts[row] + k]];
      __builtin_prefetch(a + 3 * k + AHEAD / 2);
      sums[0] += a[k] * given;
      if (h == 3)
        sums[1] += a[n + k] * given, sums[2] += a[2 * n + k] * given;
    }
    for (int j = 0; j < h; ++j)
      y[places[i + j]] += factor * sums[j];
  }
  return 0;
}

// The transpose of that.
int add_columns(int count, const int32_t* rows, const int32_t* places, const INDEX* starts,
                const INDEX* columns, const double* values, const double* x, double* y)
{
  for (int i = 0; i < count; ++i)
  {
    const double factor = x[places[i]];
    for (INDEX k = starts[rows[i]]; factor != 0.0 && k < starts[rows[i] + 1]; ++k)
      y[columns[k]] += values[k] * factor;
  }
  return 0;
}

// Eliminating the pivots of one front: A = L D U with a symmetric choice of pivots.
//
// A front has one side if it is symmetric, and else two: the lower triangle of A, and that of its
// transpose. Columns are padded, so that whole vectors and tiles may overrun them.

#include <math.h>

#ifdef __AVX512F__
#include <immintrin.h>
enum { LANES = 8, TILE = 8 };
#elif defined __AVX2__
enum { LANES = 4, TILE = 4 };
#else
enum { LANES = 2, TILE = 4 };
#endif
// So many pivots update the rest of a front at once.
enum { PANEL = 32 };
// A pivot below this share of its scaled column waits for later, as a pressure may have to.
#define THRESHOLD 0.01
#define UNROLLED _Pragma("GCC unroll 8")

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t Bits __attribute__((vector_size(8 * LANES)));

typedef struct
{
  int size, sides;
  size_t stride;
  double *side[2], *panel[2]; // the panel holds the last columns of L D and of (D U)ᵀ
  double* scale;
  int* unknown;
} Front;

static size_t stride_for(int size) { return (size + 2 * LANES - 1) / LANES * LANES; }

static inline __attribute__((always_inline)) void
update_tile(int height, int depth, size_t stride, const double* L, const double* W, double* C)
{
  Lanes sum[TILE][3];
  UNROLLED for (int j = 0; j < TILE; ++j)
    UNROLLED for (int i = 0; i < height; ++i) sum[j][i] = ((Lanes*)(C + j * stride))[i];
  for (int k = 0; k < depth; ++k, L += stride, W += stride)
    UNROLLED for (int j = 0; j < TILE; ++j)
      UNROLLED for (int i = 0; i < height; ++i) sum[j][i] -= ((const Lanes*)L)[i] * W[j];
  UNROLLED for (int j = 0; j < TILE; ++j)
    UNROLLED for (int i = 0; i < height; ++i) ((Lanes*)(C + j * stride))[i] = sum[j][i];
}

// Subtracts the pivots from `begin` to `end` from all later columns.
static void update_rest(const Front* f, int begin, int end)
{
  const size_t stride = f->stride;
  for (int s = 0; s < f->sides && begin < end; ++s)
    for (int j = end; j < f->size; j += TILE)
    {
      const double *L = f->side[s] + begin * stride, *W = f->panel[f->sides - 1 - s] + j;
      double* C = f->side[s] + j * stride;
      int i = j / LANES * LANES;
      for (; i + 2 * LANES < f->size; i += 3 * LANES)
        update_tile(3, end - begin, stride, L + i, W, C + i);
      if (i + LANES < f->size)
        update_tile(2, end - begin, stride, L + i, W, C + i);
      else if (i < f->size)
        update_tile(1, end - begin, stride, L + i, W, C + i);
    }
}

static inline __attribute__((always_inline)) void
update_strip(int height, int depth, size_t stride, const double* L, const double* W,
             const double* from, double* to)
{
  Lanes sum[4];
  UNROLLED for (int i = 0; i < height; ++i) sum[i] = ((const Lanes*)from)[i];
  for (int k = 0; k < depth; ++k, L += stride, W += stride)
    UNROLLED for (int i = 0; i < height; ++i) sum[i] -= ((const Lanes*)L)[i] * *W;
  UNROLLED for (int i = 0; i < height; ++i) ((Lanes*)to)[i] = sum[i];
}

// Puts column j, less the pivots from `begin` on, into the panel. Gives its greatest scaled entry.
static double next_column(const Front* f, int s, int begin, int j)
{
  const size_t stride = f->stride;
  const double *L = f->side[s] + begin * stride, *W = f->panel[f->sides - 1 - s] + j;
  const double* from = f->side[s] + j * stride;
  double *to = f->panel[s] + (j - begin) * stride, greatest = 0;
  int i = j / LANES * LANES;
  for (; i + 3 * LANES < f->size; i += 4 * LANES)
    update_strip(4, j - begin, stride, L + i, W, from + i, to + i);
  for (; i < f->size; i += LANES)
    update_strip(1, j - begin, stride, L + i, W, from + i, to + i);
  Bits most = {0}; // numbers that are not negative are ordered as their bits are
  for (i = j + 1; i < f->size; i += LANES)
  {
    const Bits size = (Bits)(*(Lanes*)(to + i) * *(Lanes*)(f->scale + i)) & INT64_MAX;
    const Bits greater = size > most;
    most = (size & greater) | (most & ~greater);
  }
  UNROLLED for (i = 0; i < LANES; ++i)
    greatest = ((Lanes)most)[i] > greatest ? ((Lanes)most)[i] : greatest;
  return greatest;
}

#define SWAP(type, a, b) { const type kept = a; a = b, b = kept; }

// Exchanges the unknowns a < b.
static void exchange(const Front* f, int begin, int a, int b)
{
  const size_t stride = f->stride;
  for (int s = 0; s < f->sides; ++s)
  {
    double *A = f->side[s], *other = f->side[f->sides - 1 - s];
    for (int k = 0; k < a; ++k)
      SWAP(double, A[k * stride + a], A[k * stride + b])
    for (int k = 0; k < a - begin; ++k)
      SWAP(double, f->panel[s][k * stride + a], f->panel[s][k * stride + b])
    for (int k = a + 1; k < b; ++k)
      SWAP(double, A[a * stride + k], other[k * stride + b])
    for (int k = b + 1; k < f->size; ++k)
      SWAP(double, A[a * stride + k], A[b * stride + k])
    SWAP(double, A[a * stride + a], A[b * stride + b])
  }
  SWAP(double, f->side[0][a * stride + b], f->side[f->sides - 1][a * stride + b])
  SWAP(double, f->scale[a], f->scale[b])
  SWAP(int, f->unknown[a], f->unknown[b])
}

// Eliminates as many of the first `ready` unknowns as is stable, and gives their number. They then
// come first, with D on the diagonal.
static int eliminate_front(const Front* f, int ready)
{
  int j = 0, begin = 0, untried = ready, at_last_round = 0;
  while (j < ready)
  {
    if (j == untried)
    {
      if (j == at_last_round)
        break;
      untried = ready, at_last_round = j;
    }
    double greatest = 0;
    for (int s = 0; s < f->sides; ++s)
    {
      const double found = next_column(f, s, begin, j);
      greatest = found > greatest ? found : greatest;
    }
    const double pivot = f->panel[0][(j - begin) * f->stride + j];
    if (!(fabs(pivot) * f->scale[j] > THRESHOLD * greatest))
    {
      if (j < --untried)
        exchange(f, begin, j, untried);
      continue;
    }
    for (int s = 0; s < f->sides; ++s)
    {
      const double* from = f->panel[s] + (j - begin) * f->stride;
      double* to = f->side[s] + j * f->stride;
      for (int i = j / LANES * LANES; i < f->size; i += LANES)
        *(Lanes*)(to + i) = *(const Lanes*)(from + i) * (1 / pivot);
      to[j] = pivot;
    }
    if (++j - begin == PANEL)
      update_rest(f, begin, j), begin = j;
  }
  update_rest(f, begin, j);
  return j;
}

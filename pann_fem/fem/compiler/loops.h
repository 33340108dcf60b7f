// Layers and element matrices as loops over vectors. `loops.py` puts this before FFCx's code.
// Like libm, they use the processor's best instructions whatever the flags; PANN_TARGET names those.

#if defined(__clang__)
#define PANN_TUNED PANN_TARGET noinline
#else
#define PANN_TUNED PANN_TARGET noinline, noclone, optimize("fp-contract=fast")
#endif

typedef double pann_pair __attribute__((vector_size(16)));
typedef double pann_four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double pann_eight __attribute__((vector_size(64), aligned(8), may_alias));
typedef unsigned long long pann_bits __attribute__((vector_size(64)));

// y = W x, where W has 4 n rows and is given column by column.
// Each entry of x and y has one or two lanes.
__attribute__((PANN_TUNED, unused)) static void
pann_matvec(int n, int columns, int lanes, const pann_four* W, const double* x, pann_four* y)
{
  for (int i = 0; i < n; ++i)
  {
    pann_four a = {0}, b = {0};
    for (int j = 0; j < columns; ++j)
    {
      a += W[j * n + i] * x[lanes * j];
      b += W[j * n + i] * x[lanes * j + lanes - 1];
    }
    if (lanes == 1)
      y[i] = a;
    else
    {
      y[2 * i] = (pann_four){a[0], b[0], a[1], b[1]};
      y[2 * i + 1] = (pann_four){a[2], b[2], a[3], b[3]};
    }
  }
}

// Estrin's scheme for the coefficients c[k], c[k + 1], ...; x2 and x4 are powers of x.
#define PANN_2(c, k, x) (c[k] + c[k + 1] * x)
#define PANN_4(c, k, x) (PANN_2(c, k, x) + PANN_2(c, k + 2, x) * x##2)
#define PANN_8(c, k, x) (PANN_4(c, k, x) + PANN_4(c, k + 4, x) * x##4)

// The sigmoid of 8 n values and, unless its array is null, their softplus.
__attribute__((PANN_TUNED, unused)) static void
pann_activate(int n, const pann_eight* z, pann_eight* sigmoid, pann_eight* softplus)
{
  // Taylor series, cut off below rounding: exp(r) for |r| < 0.35, and atanh(s) / s for s <= 1/3.
  static const double of_exp[] = {
      1.0, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320,
      1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800};
  static const double of_atanh[] = {
      1.0, 1.0 / 3, 1.0 / 5, 1.0 / 7, 1.0 / 9, 1.0 / 11, 1.0 / 13, 1.0 / 15,
      1.0 / 17, 1.0 / 19, 1.0 / 21, 1.0 / 23, 1.0 / 25, 1.0 / 27, 1.0 / 29, 1.0 / 31};
  // The first part has few bits, so that its product with k is exact.
  const double ln2_high = 0x1.62e42feep-1, ln2_low = 0x1.a39ef35793c76p-33;
  const pann_bits one = (pann_bits)((pann_eight){0} + 1.0);

  // e = exp(-|z|) = exp(r) / 2^k. It is zero where that nearly underflows, and NaN stays NaN.
  // Two short loops overlap better in the processor than one long one.
  for (int i = 0; i < n; ++i)
  {
    const pann_eight size = (pann_eight)((pann_bits)z[i] << 1 >> 1);
    // Adding 2^52 rounds to a whole number, which then stands in the lowest bits.
    const pann_bits whole = (pann_bits)(size * (1.0 / ln2_high) + 0x1p52) & 0x43300000000007ff;
    const pann_eight k = (pann_eight)whole - 0x1p52;
    const pann_eight r = (k * ln2_high - size) + k * ln2_low, r2 = r * r, r4 = r2 * r2;
    const pann_eight tail = PANN_4(of_exp, 8, r) + PANN_2(of_exp, 12, r) * r4;
    const pann_eight power = (pann_eight)(one - (whole << 52));
    const pann_eight e = (PANN_8(of_exp, 0, r) + tail * (r4 * r4)) * power;
    const pann_bits in_range = ((pann_bits)(700.0 - size) >> 63) - 1;
    sigmoid[i] = (pann_eight)((pann_bits)e & in_range) + 0.0 * size;
  }
  for (int i = 0; i < n; ++i)
  {
    const pann_eight e = sigmoid[i];
    const pann_bits negative = -((pann_bits)z[i] >> 63);
    sigmoid[i] = (pann_eight)(((pann_bits)e & negative) | (one & ~negative)) / (1.0 + e);
    if (softplus) // max(z, 0) + ln(1 + e), and that logarithm is 2 atanh(s)
    {
      const pann_eight s = e / (2.0 + e), w = s * s, w2 = w * w, w4 = w2 * w2;
      const pann_eight series = PANN_8(of_atanh, 0, w) + PANN_8(of_atanh, 8, w) * (w4 * w4);
      softplus[i] = (pann_eight)((pann_bits)z[i] & ~negative) + (s + s) * series;
    }
  }
}

// What a quadrature point adds to the matrix between two fields of up to four components.
typedef struct
{
  const double *test[3], *trial[3];
  double f[4 * 3 * 3 * 4];
} pann_point;

// Written out in the kernel, this would take the compiler as long as all the rest.
__attribute__((noinline, unused)) static void
pann_keep(pann_point* at, const double* const* tables, const double* f, int bytes)
{
  for (int k = 0; k < 3; ++k)
    at->test[k] = tables[k], at->trial[k] = tables[3 + k];
  __builtin_memcpy(at->f, f, bytes);
}

#define PANN_EACH(i, n) _Pragma("GCC unroll 4") for (int i = 0; i < n; ++i)

// A[r i + a][c j + b] += the sum over the points, k and l of test[k][i] f[a][k][l][b] trial[l][j],
// for two fields of m and n nodes and of r and c components. The rows of A are `stride` apart.
// The sums for four i, four j and each b stay in the registers.
__attribute__((PANN_TARGET always_inline)) static inline void
pann_block(int m, int r, int n, int c, int tests, int points, const pann_point* at, double* A,
           int stride)
{
  const int terms = points * tests, tall = (m + 3) / 4 * 4, wide = (n - 1) / 4 + 1;
  double T[terms + 1][tall], U[points + 1][3][wide * 4] __attribute__((aligned(32)));
  pann_four G[terms + 1][c] __attribute__((aligned(32)));
  for (int q = 0; q < points; ++q)
    for (int k = 0; k < 3; ++k)
    {
      *(pann_four*)&U[q][k][(wide - 1) * 4] = (pann_four){0};
      __builtin_memcpy(U[q][k], at[q].trial[k], n * sizeof(double));
      if (k < tests)
      {
        *(pann_four*)&T[q * tests + k][tall - 4] = (pann_four){0};
        __builtin_memcpy(T[q * tests + k], at[q].test[k], m * sizeof(double));
      }
    }
#pragma GCC unroll 1
  for (int turn = 0; turn < wide * r; ++turn)
  {
    const int first = turn / r * 4, a = turn % r;
    for (int q = 0; q < points; ++q)
    {
      const pann_four u0 = *(pann_four*)&U[q][0][first], u1 = *(pann_four*)&U[q][1][first];
      const pann_four u2 = *(pann_four*)&U[q][2][first];
      PANN_EACH(k, tests) PANN_EACH(b, c)
      {
        const double* f = at[q].f + (a * tests + k) * 3 * c + b;
        G[q * tests + k][b] = f[0] * u0 + f[c] * u1 + f[2 * c] * u2;
      }
    }
#pragma GCC unroll 1
    for (int top = 0; top < m; top += 4)
    {
      pann_four sums[4][4];
      double found[4][4][4];
      PANN_EACH(i, 4) PANN_EACH(b, c) sums[i][b] = (pann_four){0};
      for (int t = 0; t < terms; ++t)
        PANN_EACH(i, 4) PANN_EACH(b, c) sums[i][b] += T[t][top + i] * G[t][b];
      PANN_EACH(i, 4) PANN_EACH(b, c) *(pann_four*)found[i][b] = sums[i][b];
#pragma GCC unroll 1
      for (int i = 0; i < 4 && top + i < m; ++i)
      {
        double* row = A + (r * (top + i) + a) * stride + c * first;
        if (first + 4 <= n)
          for (int j = 0; j < 4; ++j)
            PANN_EACH(b, c) row[c * j + b] += found[i][b][j];
        else
          for (int j = 0; j < n % 4; ++j)
            PANN_EACH(b, c) row[c * j + b] += found[i][b][j];
      }
    }
  }
}

// With its sizes known to the compiler, it takes less than half of the time.
#define PANN_BLOCK(m, r, n, c, tests)                                                             \
  __attribute__((PANN_TUNED)) static void pann_block_##m##_##r##_##n##_##c##_##tests(             \
      int points, const pann_point* at, double* A, int stride)                                    \
  {                                                                                               \
    pann_block(m, r, n, c, tests, points, at, A, stride);                                         \
  }

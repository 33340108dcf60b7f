// The layers of a network as loops, four neurons at a time. `loops.py` puts this before FFCx's code.

// Like libm, choose the instructions at run time, so that the code runs on any processor.
#include <math.h>
#if defined(__clang__)
#define PANN_LOOP __attribute__((noinline, unused)) static void
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__FMA__) && __GNUC__ >= 12
#define PANN_LOOP \
  __attribute__((target_clones("arch=x86-64-v3", "default"), optimize("fp-contract=fast"), unused)) \
  static void
#else
#define PANN_LOOP __attribute__((noinline, noclone, optimize("fp-contract=fast"), unused)) static void
#endif

typedef double pann_pair __attribute__((vector_size(16)));
typedef double pann_reals __attribute__((vector_size(32), aligned(8), may_alias));
typedef unsigned long long pann_bits __attribute__((vector_size(32)));
typedef int pann_integers __attribute__((vector_size(16)));

// y = W x, with W given column by column. Each entry of x and y has one or two lanes.
PANN_LOOP pann_matvec(int rows, int columns, int lanes, const double* W, const double* x, double* y)
{
  int i = 0;
  for (; i + 4 <= rows; i += 4)
  {
    pann_reals a = {0}, b = {0}, *to = (pann_reals*)(y + lanes * i);
    for (int j = 0; j < columns; ++j)
    {
      const pann_reals column = *(const pann_reals*)(W + j * rows + i);
      a += column * x[lanes * j];
      b += column * x[lanes * j + lanes - 1];
    }
    if (lanes == 1)
      to[0] = a;
    else
    {
      to[0] = (pann_reals){a[0], b[0], a[1], b[1]};
      to[1] = (pann_reals){a[2], b[2], a[3], b[3]};
    }
  }
  for (; i < rows; ++i)
  {
    pann_pair sum = {0};
    for (int j = 0; j < columns; ++j)
      sum += W[j * rows + i] * (pann_pair){x[lanes * j], x[lanes * j + lanes - 1]};
    if (lanes == 1)
      y[i] = sum[0];
    else
      ((pann_pair*)y)[i] = sum;
  }
}

// Estrin's scheme for the coefficients c[k], c[k + 1], ...; x2 and x4 are powers of x.
#define PANN_2(c, k, x) (c[k] + c[k + 1] * x)
#define PANN_4(c, k, x) (PANN_2(c, k, x) + PANN_2(c, k + 2, x) * x##2)
#define PANN_8(c, k, x) (PANN_4(c, k, x) + PANN_4(c, k + 4, x) * x##4)

// The sigmoid of n values and, unless its array is null, their softplus. 4 divides n.
// z was just stored value by value, and a vector load would stall on that: hence volatile.
PANN_LOOP pann_activate(int n, const volatile double* z, double* sigmoid, double* softplus)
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
  const pann_reals one = {1.0, 1.0, 1.0, 1.0};
  for (int i = 0; i < n; i += 4)
  {
    const pann_reals x = {z[i], z[i + 1], z[i + 2], z[i + 3]};
    const pann_bits negative = -((pann_bits)x >> 63);
    const pann_reals size = (pann_reals)((pann_bits)x << 1 >> 1);

    // e = exp(-size) = exp(r) / 2^k. It is zero where that underflows, and NaN stays NaN.
    const pann_reals k = __builtin_convertvector(
        __builtin_convertvector(size * (1.0 / (ln2_high + ln2_low)) + 0.5, pann_integers), pann_reals);
    const pann_reals r = (k * ln2_high - size) + k * ln2_low, r2 = r * r, r4 = r2 * r2;
    const pann_reals tail = PANN_4(of_exp, 8, r) + PANN_2(of_exp, 12, r) * r4;
    const pann_reals power = (pann_reals)((pann_bits)one - ((pann_bits)(k + 0x1p52) << 52));
    const pann_reals any = (PANN_8(of_exp, 0, r) + tail * (r4 * r4)) * power;
    const pann_reals e = (pann_reals)((pann_bits)any & ~(pann_bits)(size > 700.0));

    const pann_bits above = ((pann_bits)e & negative) | ((pann_bits)one & ~negative);
    if (softplus)
    {
      // ln(1 + e) = 2 atanh(s)
      const pann_reals s = e / (2.0 + e), w = s * s, w2 = w * w, w4 = w2 * w2;
      const pann_reals series = PANN_8(of_atanh, 0, w) + PANN_8(of_atanh, 8, w) * (w4 * w4);
      *(pann_reals*)(softplus + i) = (pann_reals)((pann_bits)x & ~negative) + (s + s) * series;
    }
    *(pann_reals*)(sigmoid + i) = (pann_reals)above / (1.0 + e);
  }
}

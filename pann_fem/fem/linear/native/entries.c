// The entries of a matrix as its fronts take them: their scales, their symmetry and their changes.

// Up to one row in so many may change, for the others to count as steady.
enum { FEW_ROWS = 4 };

typedef struct
{
  const INDEX *starts, *columns;
  const double* values;
} Matrix;

// Scales that bring a sound diagonal to one, and the other rows' greatest entries.
static void find_scales(const Fronts* all, Matrix A, double* scale, double* first)
{
  const INDEX *starts = A.starts, *columns = A.columns;
  const double* values = A.values;
  const int* diagonal = all->diagonal;
  for (int i = 0; i < all->n; ++i)
  {
    const double entry = diagonal[i] >= 0 ? values[diagonal[i]] : 0, bound = 1e12 * entry;
    int sound = entry > 0;
    for (INDEX e = starts[i]; e < starts[i + 1]; ++e)
      sound &= fabs(values[e]) < bound;
    first[i] = sound ? 1 / sqrt(entry) : 0;
  }
  for (int k = 0; k < all->n; ++k)
  {
    const int i = all->order[k];
    if ((scale[k] = first[i]))
      continue;
    double scaled = 0, plain = 0;
    for (INDEX e = starts[i]; e < starts[i + 1]; ++e)
    {
      const double size = fabs(values[e]), product = size * first[columns[e]];
      scaled = product > scaled ? product : scaled, plain = size > plain ? size : plain;
    }
    const double own = diagonal[i] >= 0 ? sqrt(fabs(values[diagonal[i]])) : 0;
    scale[k] = scaled ? 1 / (own > scaled ? own : scaled) : plain ? 1 / sqrt(plain) : 1;
  }
}

// An entry and its place, by the mixing function of SplitMix64.
static inline uint64_t hashed(const double* values, INDEX e)
{
  uint64_t bits;
  memcpy(&bits, values + e, sizeof bits);
  bits += (e + 1) * UINT64_C(0x9e3779b97f4a7c15);
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
  return bits ^ bits >> 31;
}

// Takes the checksums anew. Marks the unknowns whose rows have changed, and counts them.
static int find_changes(Fronts* all, Matrix A, uint8_t* changed)
{
  int count = 0;
  for (int i = 0; i < all->n; ++i)
  {
    uint64_t sum = 0;
    if (all->restless_rows[i])
      for (INDEX e = A.starts[i]; e < A.starts[i + 1]; ++e)
        sum += hashed(A.values, e) * !all->restless_rows[A.columns[e]];
    else
      for (INDEX e = A.starts[i]; e < A.starts[i + 1]; ++e)
        sum += hashed(A.values, e);
    count += changed[i] = sum != all->checksums[i];
    all->checksums[i] = sum;
  }
  return count;
}

// Forgets the steady fronts' factors unless their entries are the same, and were held to as much
// symmetry. `changed` is room for n.
static void follow_changes(Fronts* all, Matrix A, double skew, uint8_t* changed)
{
  const int count = find_changes(all, A, changed);
  if (count || skew < all->skew)
    all->steady.sides = 0, all->skew = skew;
  if (!count || count > all->n / FEW_ROWS)
    return;
  for (int number = 0; number < all->fronts; ++number)
  {
    for (int p = all->pivots[number]; p < all->pivots[number + 1]; ++p)
      all->restless[number] |= changed[all->order[p]];
    for (int p = all->pivots[number]; p < all->pivots[number + 1]; ++p)
      all->restless_rows[all->order[p]] = all->restless[number];
    if (all->parents[number] >= 0)
      all->restless[all->parents[number]] |= all->restless[number];
  }
  find_changes(all, A, changed);
}

// Whether each of a front's own entries has a mirror image within `skew`, once they are scaled.
// A pivot's two lists are in the same order, but the first has the diagonal too.
static int is_symmetric(const Fronts* all, int number, const double* values, const double* scale,
                        double skew)
{
  int equal = 1;
  for (int p = all->pivots[number]; p < all->pivots[number + 1] && equal; ++p)
  {
    const int* first = all->firsts + 2 * p;
    if (first[1] - first[0] != first[2] - first[1] + (all->diagonal[all->order[p]] >= 0))
      return 0;
    for (int e = first[0], mirror = first[1]; mirror < first[2]; ++e, ++mirror)
    {
      e += all->others[e] == p;
      const double difference = values[all->places[e]] - values[all->places[mirror]];
      equal &= all->others[e] == all->others[mirror];
      equal &= fabs(difference) * scale[all->others[e]] * scale[p] <= skew;
    }
  }
  return equal;
}

// The matrix's own entries in the columns of the pivots. `mean` takes its symmetric part.
static void add_entries(const Fronts* all, int number, const Front* f, const int* position,
                        const double* values, int mean)
{
  for (int p = all->pivots[number]; p < all->pivots[number + 1]; ++p)
  {
    const size_t column = position[p] * f->stride;
    const int* first = all->firsts + 2 * p;
    double *row = f->side[f->sides - 1] + column, *below = f->side[0] + column;
    const double share = mean ? 0.5 : 1;
    for (int e = first[0]; e < first[1]; ++e)
      row[position[all->others[e]]] = share * values[all->places[e]];
    below[position[p]] = row[position[p]] /= share;
    for (int e = first[1]; (mean || f->sides == 2) && e < first[2]; ++e)
      below[position[all->others[e]]] += share * values[all->places[e]];
  }
}

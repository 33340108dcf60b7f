// Solving with the factors of the fronts, in the order in which they were kept.

static inline double dot_product(int n, const double* a, const double* b)
{
  Lanes sums = {0};
  double sum = 0;
  int i = 0;
  for (; i + LANES <= n; i += LANES)
    sums += *(const Lanes*)(a + i) * *(const Lanes*)(b + i);
  for (; i < n; ++i)
    sum += a[i] * b[i];
  UNROLLED for (i = 0; i < LANES; ++i) sum += sums[i];
  return sum;
}

// x = A⁻¹ b, or the same with Aᵀ.
int solve_fronts(const Fronts* all, int transposed, const double* b, double* x)
{
  double* y = malloc(2 * all->n * sizeof *y);
  size_t* places = malloc(2 * all->fronts * sizeof *places);
  if (!y || !places)
    return free(y), free(places), NO_MEMORY;
  double* near = y + all->n;
  for (int i = 0; i < all->n; ++i)
    y[i] = b[all->order[i]];
  size_t place = 0, label = 0;
  for (int number = 0; number < all->fronts; ++number)
  {
    const Head* head = (Head*)(all->unknowns.data + label);
    const int size = head->size, done = head->done, lower = transposed * (head->sides - 1);
    const size_t count = (size_t)done * (2 * size - done + 1) / 2;
    const double* L = (double*)(all->factors.data + place) + lower * count;
    places[2 * number] = place, places[2 * number + 1] = label;
    place += (head->sides * count * sizeof(double) + 63) / 64 * 64;
    label += (sizeof *head + size * sizeof(int) + 63) / 64 * 64;
    for (int i = 0; i < size; ++i)
      near[i] = y[head->unknown[i]];
    for (int j = 0; j < done; L += size - j++)
    {
      const double known = near[j];
      int i = size; // from the end, so that each vector is loaded where it was last stored
      for (; i - LANES > j; i -= LANES)
        *(Lanes*)(near + i - LANES) -= *(const Lanes*)(L + i - LANES - j) * known;
      while (--i > j)
        near[i] -= L[i - j] * known;
      near[j] /= L[0];
    }
    for (int i = 0; i < size; ++i)
      y[head->unknown[i]] = near[i];
  }
  for (int number = all->fronts - 1; number >= 0; --number)
  {
    const Head* head = (Head*)(all->unknowns.data + places[2 * number + 1]);
    const int size = head->size, done = head->done, upper = !transposed * (head->sides - 1);
    const size_t count = (size_t)done * (2 * size - done + 1) / 2;
    const double* U = (double*)(all->factors.data + places[2 * number]) + (upper + 1) * count;
    for (int i = 0; i < size; ++i)
      near[i] = y[head->unknown[i]];
    for (int j = done - 1; j >= 0; --j)
      U -= size - j, y[head->unknown[j]] = near[j] -= dot_product(size - j - 1, U + 1, near + j + 1);
  }
  for (int i = 0; i < all->n; ++i)
    x[all->order[i]] = y[i];
  free(y), free(places);
  return 0;
}

// The multifrontal method: each front gathers its entries and what its children have left over.

// More pivots than these wait only where the matrix is singular or not finite.
enum { MOST_WAITING = 500 };
// A stack of fronts up to this size is kept for the next factorisation.
enum { KEPT_BYTES = 1 << 26 };

typedef struct
{
  char *block, *data; // the latter is the first byte of the former that is aligned
  size_t used, room;
} Stack;

// Where a front lies on its stack, and what it has left over.
typedef struct
{
  size_t values, unknowns;
  int size, done, waiting;
} Left;

// The arrays are those of tree.c, and `order` has the matrix's row of each unknown.
typedef struct
{
  ssize_t n, fronts;
  const int *order, *pivots, *parents, *depths, *firsts, *places, *others;
  const int *border_starts, *borders, *lengths;
  ssize_t sides, negative; // of the last factorisation; the latter is -1 if it broke down
  Stack factors, unknowns, open[2], panels;
} Fronts;

// Room for so many more bytes, whose place it gives. The stack's data may move, and is null if
// there is no memory.
static size_t push(Stack* stack, size_t bytes)
{
  const size_t place = stack->used;
  stack->used += (bytes + 63) / 64 * 64;
  if (stack->used > stack->room)
  {
    const size_t room = stack->used + stack->used / 4, before = stack->data - stack->block;
    char* block = realloc(stack->block, room + 64);
    if (!block)
      return free(stack->block), *stack = (Stack){0}, 0;
    const size_t after = -(uintptr_t)block % 64;
    if (after != before)
      memmove(block + after, block + before, place);
    stack->block = block, stack->data = block + after, stack->room = room;
  }
  return place;
}

int free_fronts(Fronts* all)
{
  Stack* stacks[] = {&all->factors, &all->unknowns, all->open, all->open + 1, &all->panels};
  for (int i = 0; i < 5; ++i)
    free(stacks[i]->block), *stacks[i] = (Stack){0};
  return 0;
}

// Scales that bring a sound diagonal to one, and the other rows' greatest entries.
static void find_scales(const Fronts* all, const INDEX* starts, const INDEX* columns,
                        const double* values, const int* diagonal, double* scale, double* first)
{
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

// Whether no entry differs from its mirror image by more than `skew`, once they are scaled.
static int is_symmetric(const Fronts* all, const double* values, const double* scale, double skew,
                        double* difference)
{
  int equal = 1;
  memset(difference, 0, all->n * sizeof *difference);
  for (int p = 0; p < all->n && equal; ++p)
  {
    const int* first = all->firsts + 2 * p;
    for (int e = first[0]; e < first[1]; ++e)
      difference[all->others[e]] = values[all->places[e]];
    for (int e = first[1]; e < first[2]; ++e)
      difference[all->others[e]] -= values[all->places[e]];
    difference[p] = 0;
    for (int e = first[0]; e < first[2]; ++e)
    {
      const int i = all->others[e];
      equal &= fabs(difference[i]) * scale[i] * scale[p] <= skew, difference[i] = 0;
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

// What a child has left over. `to` has the places of its unknowns, which rise.
static void add_child(const Front* f, const double* child, Left left, const int* to)
{
  const size_t stride = stride_for(left.size);
  int ends[left.size]; // of the run of neighbouring places that each is in
  for (int i = left.size - 1; i >= left.done; --i)
    ends[i] = i + 1 < left.size && to[i + 1] == to[i] + 1 ? ends[i + 1] : i + 1;
  for (int s = 0; s < f->sides; ++s)
    for (int j = left.done; j < left.size; ++j)
    {
      const double* from = child + (s * (size_t)(left.size + TILE) + j) * stride;
      double* column = f->side[s] + to[j] * f->stride;
      for (int i = j; i < left.size;)
      {
        double* run = column + to[i] - i;
        const int end = ends[i];
#ifdef __AVX512F__
        for (; i + LANES < end; i += LANES)
          *(Lanes*)(run + i) += *(const Lanes*)(from + i);
        const __mmask8 mask = (1 << (end - i)) - 1;
        const Lanes sum = _mm512_maskz_loadu_pd(mask, run + i) + *(const Lanes*)(from + i);
        _mm512_mask_storeu_pd(run + i, mask, sum), i = end;
#else
        for (; i + LANES <= end; i += LANES)
          *(Lanes*)(run + i) += *(const Lanes*)(from + i);
        for (; i < end; ++i)
          run[i] += from[i];
#endif
      }
    }
}

// Appends a front's columns of L and of Uᵀ, and its unknowns after its two sizes.
static int keep(Fronts* all, const Front* f, int done)
{
  const size_t count = (size_t)done * (2 * f->size - done + 1) / 2;
  const size_t place = push(&all->factors, f->sides * count * sizeof(double));
  const size_t label = push(&all->unknowns, (f->size + 2) * sizeof(int));
  if ((count && !all->factors.data) || !all->unknowns.data)
    return NO_MEMORY;
  double* to = (double*)(all->factors.data + place);
  for (int s = 0; s < f->sides; ++s)
    for (int j = 0; j < done; to += f->size - j++)
      memcpy(to, f->side[s] + j * f->stride + j, (f->size - j) * sizeof *to);
  int* head = (int*)(all->unknowns.data + label);
  head[0] = f->size, head[1] = done;
  memcpy(head + 2, f->unknown, f->size * sizeof *head);
  return 0;
}

// The matrix counts as symmetric up to `skew`, and at once if that is infinite.
// With `mean`, it only counts the negative pivots of the symmetric part, and keeps the factors.
int factorise_fronts(Fronts* all, const INDEX* starts, const INDEX* columns, const double* values,
                     const int* diagonal, double skew, int mean)
{
  const size_t n = all->n;
  Left* lefts = malloc((all->fronts + 1) * sizeof *lefts);
  double* scale = malloc((3 * n + 2 * LANES) * sizeof *scale);
  int *position = malloc((2 * n + all->fronts + 1) * sizeof *position), status = NO_MEMORY;
  if (!lefts || !scale || !position)
    goto end;
  int *to = position + n, *open = to + n, count = 0;
  find_scales(all, starts, columns, values, diagonal, scale, scale + n);
  const int sides = isinf(skew) || is_symmetric(all, values, scale, skew, scale + n) ? 1 : 2;
  all->open[0].used = all->open[1].used = all->negative = 0;
  if (!mean)
    all->factors.used = all->unknowns.used = 0, all->sides = sides;
  for (int number = 0; number < all->fronts; ++number)
  {
    // Fronts at even and at odd depths have a stack each, so no front is ever moved.
    Stack *own = all->open + all->depths[number] % 2, *below = all->open + 1 - all->depths[number] % 2;
    int first = count, waiting = 0;
    while (first && all->parents[open[first - 1]] == number)
      waiting += lefts[open[--first]].waiting;
    const int ready = waiting + all->pivots[number + 1] - all->pivots[number];
    Front f = {ready + all->lengths[number], sides, .scale = scale + 2 * n};
    f.stride = stride_for(f.size);
    const size_t square = f.stride * (f.size + TILE);
    Left* left = lefts + number;
    left->values = push(own, sides * square * sizeof(double));
    left->unknowns = own->data ? push(own, f.size * sizeof(int)) : 0;
    all->panels.used = 0, push(&all->panels, 2 * (PANEL * f.stride + TILE) * sizeof(double));
    if (!own->data || !all->panels.data)
      goto end;
    f.unknown = (int*)(own->data + left->unknowns);
    int size = 0;
    for (int c = first; c < count; ++c)
    {
      const Left child = lefts[open[c]];
      memcpy(f.unknown + size, (int*)(below->data + child.unknowns) + child.done,
             child.waiting * sizeof(int));
      size += child.waiting;
    }
    for (int p = all->pivots[number]; p < all->pivots[number + 1]; ++p)
      f.unknown[size++] = p;
    memcpy(f.unknown + size, all->borders + all->border_starts[number],
           all->lengths[number] * sizeof(int));
    for (int i = 0; i < f.size; ++i)
      position[f.unknown[i]] = i, f.scale[i] = scale[f.unknown[i]];
    memset(f.scale + f.size, 0, LANES * sizeof(double));
    for (int s = 0; s < sides; ++s)
    {
      f.side[s] = (double*)(own->data + left->values) + s * square;
      f.panel[s] = (double*)all->panels.data + s * (PANEL * f.stride + TILE);
      for (int j = 0; j < f.size + TILE; ++j)
        for (size_t i = (j < TILE ? 0 : j - TILE) / LANES * LANES; i < f.stride; i += LANES)
          *(volatile Lanes*)(f.side[s] + j * f.stride + i) = (Lanes){0};
      for (int j = 0; j < PANEL && j < ready; ++j)
        for (size_t i = f.size / LANES * LANES; i < f.stride; i += LANES)
          *(Lanes*)(f.panel[s] + j * f.stride + i) = (Lanes){0};
    }
    add_entries(all, number, &f, position, values, mean);
    for (int c = first; c < count; ++c)
    {
      const Left child = lefts[open[c]];
      for (int i = child.done; i < child.size; ++i)
        to[i] = position[((int*)(below->data + child.unknowns))[i]];
      add_child(&f, (double*)(below->data + child.values), child, to);
    }
    if (first < count)
      below->used = lefts[open[first]].values;
    count = first, open[count++] = number;
    left->size = f.size, left->done = eliminate_front(&f, ready), left->waiting = ready - left->done;
    for (int j = 0; j < left->done; ++j)
      all->negative += f.side[0][j * f.stride + j] < 0;
    if (!mean && keep(all, &f, left->done))
      goto end;
    if (all->parents[number] < 0)
      own->used = left->values;
    if (left->waiting > (all->parents[number] < 0 ? 0 : MOST_WAITING))
    {
      all->negative = -1;
      break;
    }
  }
  status = 0;
end:
  for (Stack* open = all->open; open < all->open + 2; ++open)
    if (open->room > KEPT_BYTES)
      free(open->block), *open = (Stack){0};
  free(lefts), free(scale), free(position);
  return status;
}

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
  const int lower = transposed * (all->sides - 1), upper = all->sides - 1 - lower;
  for (int i = 0; i < all->n; ++i)
    y[i] = b[all->order[i]];
  size_t place = 0, label = 0;
  for (int number = 0; number < all->fronts; ++number)
  {
    const int *head = (int*)(all->unknowns.data + label), size = head[0], done = head[1];
    const size_t count = (size_t)done * (2 * size - done + 1) / 2;
    const double* L = (double*)(all->factors.data + place) + lower * count;
    places[2 * number] = place, places[2 * number + 1] = label;
    place += (all->sides * count * sizeof(double) + 63) / 64 * 64;
    label += ((size + 2) * sizeof(int) + 63) / 64 * 64;
    for (int i = 0; i < size; ++i)
      near[i] = y[head[2 + i]];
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
      y[head[2 + i]] = near[i];
  }
  for (int number = all->fronts - 1; number >= 0; --number)
  {
    const int *head = (int*)(all->unknowns.data + places[2 * number + 1]);
    const int size = head[0], done = head[1];
    const size_t count = (size_t)done * (2 * size - done + 1) / 2;
    const double* U = (double*)(all->factors.data + places[2 * number]) + (upper + 1) * count;
    for (int i = 0; i < size; ++i)
      near[i] = y[head[2 + i]];
    for (int j = done - 1; j >= 0; --j)
      U -= size - j, y[head[2 + j]] = near[j] -= dot_product(size - j - 1, U + 1, near + j + 1);
  }
  for (int i = 0; i < all->n; ++i)
    x[all->order[i]] = y[i];
  free(y), free(places);
  return 0;
}

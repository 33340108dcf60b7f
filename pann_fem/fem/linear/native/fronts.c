// The multifrontal method: each front gathers its entries and what its children have left over.

// More pivots than these wait only where the matrix is singular or not finite.
enum { MOST_WAITING = 500 };
// A stack of fronts up to this size is kept for the next factorisation.
enum { KEPT_BYTES = 1 << 26 };

// What is kept of a front beside its factors.
typedef struct
{
  int size, done, sides, unknown[];
} Head;

// One factorisation. With `mean`, it only counts the negative pivots of the symmetric part.
typedef struct
{
  Fronts* all;
  const double *values, *scale;
  double skew;
  int mean;
  Left* lefts;
  const int *child, *sibling; // of each front: its first child, and the next of its parent; or -1
  int *position, *to;
  double* front_scale;
  Tally tally;
} Sweep;

// What a child has left over. `to` has the places of its unknowns, which rise.
static void add_child(const Front* f, Left left, const int* to)
{
  const double* child = (double*)(left.stack->data + left.values);
  const size_t stride = stride_for(left.size);
  int ends[left.size]; // of the run of neighbouring places that each is in
  for (int i = left.size - 1; i >= left.done; --i)
    ends[i] = i + 1 < left.size && to[i + 1] == to[i] + 1 ? ends[i + 1] : i + 1;
  for (int s = 0; s < f->sides; ++s)
    for (int j = left.done; j < left.size; ++j)
    {
      const double* from = child + (s % left.sides * (size_t)(left.size + TILE) + j) * stride;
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

// Appends a front's columns of L and of Uᵀ, and its head.
static int keep(Fronts* all, const Front* f, int done)
{
  const size_t count = (size_t)done * (2 * f->size - done + 1) / 2;
  const size_t place = push(&all->factors, f->sides * count * sizeof(double));
  const size_t label = push(&all->unknowns, sizeof(Head) + f->size * sizeof(int));
  if ((count && !all->factors.data) || !all->unknowns.data)
    return NO_MEMORY;
  double* to = (double*)(all->factors.data + place);
  for (int s = 0; s < f->sides; ++s)
    for (int j = 0; j < done; to += f->size - j++)
      memcpy(to, f->side[s] + j * f->stride + j, (f->size - j) * sizeof *to);
  Head* head = (Head*)(all->unknowns.data + label);
  head->size = f->size, head->done = done, head->sides = f->sides;
  memcpy(head->unknown, f->unknown, f->size * sizeof(int));
  return 0;
}

static const int* unknowns_of(Left left) { return (int*)(left.stack->data + left.unknowns); }

// Makes room for a front of zeros, whose first `ready` unknowns may be eliminated.
static int open_front(Fronts* all, Front* f, Left* left, int ready)
{
  f->stride = stride_for(f->size);
  const size_t square = f->stride * (f->size + TILE);
  left->values = push(left->stack, f->sides * square * sizeof(double));
  left->unknowns = left->stack->data ? push(left->stack, f->size * sizeof(int)) : 0;
  all->panels.used = 0, push(&all->panels, 2 * (PANEL * f->stride + TILE) * sizeof(double));
  if (!left->stack->data || !all->panels.data)
    return NO_MEMORY;
  f->unknown = (int*)(left->stack->data + left->unknowns);
  for (int s = 0; s < f->sides; ++s)
  {
    double* side = f->side[s] = (double*)(left->stack->data + left->values) + s * square;
    f->panel[s] = (double*)all->panels.data + s * (PANEL * f->stride + TILE);
    const size_t stride = f->stride;
    for (int j = 0, end = f->size + TILE; j < end; ++j)
      for (size_t i = (j < TILE ? 0 : j - TILE) / LANES * LANES; i < stride; i += LANES)
        *(volatile Lanes*)(side + j * stride + i) = (Lanes){0};
    for (int j = 0; j < PANEL && j < ready; ++j)
      for (size_t i = f->size / LANES * LANES; i < stride; i += LANES)
        *(Lanes*)(f->panel[s] + j * stride + i) = (Lanes){0};
  }
  return 0;
}

// Its unknowns: those that wait from its children, its own pivots, and its border.
static void name_unknowns(const Sweep* w, int number, const Front* f)
{
  const Fronts* all = w->all;
  int size = 0;
  for (int c = w->child[number]; c >= 0; size += w->lefts[c].waiting, c = w->sibling[c])
    memcpy(f->unknown + size, unknowns_of(w->lefts[c]) + w->lefts[c].done,
           w->lefts[c].waiting * sizeof(int));
  for (int p = all->pivots[number]; p < all->pivots[number + 1]; ++p)
    f->unknown[size++] = p;
  memcpy(f->unknown + size, all->borders + all->border_starts[number],
         all->lengths[number] * sizeof(int));
  for (int i = 0; i < f->size; ++i)
    w->position[f->unknown[i]] = i, f->scale[i] = w->scale[f->unknown[i]];
  memset(f->scale + f->size, 0, LANES * sizeof(double));
}

// Fronts at even and at odd depths have a stack each, so no front is ever copied. A steady one
// below a restless one lies apart, and stays.
static Stack* stack_of(const Sweep* w, int number)
{
  Fronts* all = w->all;
  const int parent = all->parents[number];
  const int stays = !w->mean && parent >= 0 && all->restless[parent] && !all->restless[number];
  return stays ? &all->handed_up : all->open + all->depths[number] % 2;
}

static void close_front(const Fronts* all, Left left)
{
  if (left.stack != &all->handed_up && left.values < left.stack->used)
    left.stack->used = left.values;
}

// A front has two sides only if its own entries, or those of one below it, are not symmetric.
static int factorise_front(Sweep* w, int number)
{
  Fronts* all = w->all;
  int ready = all->pivots[number + 1] - all->pivots[number], sides = 1;
  for (int c = w->child[number]; c >= 0; c = w->sibling[c])
    ready += w->lefts[c].waiting, sides = w->lefts[c].sides == 2 ? 2 : sides;
  if (sides == 1 && !isinf(w->skew) && !is_symmetric(all, number, w->values, w->scale, w->skew))
    sides = 2;
  Front f = {ready + all->lengths[number], sides, .scale = w->front_scale};
  Left* left = w->lefts + number;
  *left = (Left){stack_of(w, number), .size = f.size, .sides = sides};
  if (open_front(all, &f, left, ready))
    return NO_MEMORY;
  name_unknowns(w, number, &f);
  add_entries(all, number, &f, w->position, w->values, w->mean);
  for (int c = w->child[number]; c >= 0; c = w->sibling[c])
  {
    const Left child = w->lefts[c];
    for (int i = child.done; i < child.size; ++i)
      w->to[i] = w->position[unknowns_of(child)[i]];
    add_child(&f, child, w->to);
    close_front(all, child);
  }
  left->done = eliminate_front(&f, ready), left->waiting = ready - left->done;
  for (int j = 0; j < left->done; ++j)
    w->tally.negative += f.side[0][j * f.stride + j] < 0;
  w->tally.sides = sides == 2 ? 2 : w->tally.sides;
  if (all->parents[number] < 0)
    close_front(all, *left);
  if (left->waiting > (all->parents[number] < 0 ? 0 : MOST_WAITING))
    w->tally.negative = -1;
  return w->mean ? 0 : keep(all, &f, left->done);
}

enum { STEADY, RESTLESS, ALL };

// Goes on from the sweep's tally with the fronts of one kind.
static int sweep(Sweep* w, int kind)
{
  Fronts* all = w->all;
  all->open[0].used = all->open[1].used = 0;
  for (int number = 0; number < all->fronts && w->tally.negative >= 0; ++number)
    if ((kind == ALL || all->restless[number] == kind) && factorise_front(w, number))
      return NO_MEMORY;
  return 0;
}

// The steady fronts, unless they are done already, and then the restless ones.
static int sweep_changed(Sweep* w)
{
  Fronts* all = w->all;
  if (!all->steady.sides)
  {
    all->factors.used = all->unknowns.used = all->handed_up.used = 0;
    if (sweep(w, STEADY))
      return NO_MEMORY;
    all->steady = w->tally;
    all->steady.factors = all->factors.used, all->steady.unknowns = all->unknowns.used;
  }
  w->tally = all->steady;
  all->factors.used = all->steady.factors, all->unknowns.used = all->steady.unknowns;
  const int status = sweep(w, RESTLESS);
  all->whole = w->tally;
  return status;
}

// The matrix counts as symmetric up to `skew`, and at once if that is infinite. `negative` gets the
// number of negative pivots, or -1 after a breakdown. With `mean`, they are those of the symmetric
// part, and the factors stay.
int factorise_fronts(Fronts* all, const INDEX* starts, const INDEX* columns, const double* values,
                     double skew, int mean, int* negative)
{
  const Matrix A = {starts, columns, values};
  const size_t n = all->n, fronts = all->fronts;
  double* scale = malloc((3 * n + 2 * LANES) * sizeof *scale);
  int *position = malloc((2 * n + 2 * fronts) * sizeof *position), status = NO_MEMORY;
  all->lefts.used = 0, push(&all->lefts, 2 * fronts * sizeof(Left));
  if (scale && position && all->lefts.data)
  {
    int *child = position + 2 * n, *sibling = child + fronts;
    memset(child, -1, fronts * sizeof *child);
    for (int number = fronts - 1; number >= 0; --number)
      if (all->parents[number] >= 0)
        sibling[number] = child[all->parents[number]], child[all->parents[number]] = number;
    Left* lefts = (Left*)all->lefts.data + mean * fronts;
    Sweep w = {all,     values,   scale,        skew,          mean,          lefts, child,
               sibling, position, position + n, scale + 2 * n, {.sides = 1}};
    if (!mean)
      follow_changes(all, A, skew, (uint8_t*)position);
    find_scales(all, A, scale, scale + n);
    status = mean ? sweep(&w, ALL) : sweep_changed(&w);
    *negative = w.tally.negative;
  }
  for (Stack* open = all->open; open < all->open + 2; ++open)
    if (open->room > KEPT_BYTES)
      free(open->block), *open = (Stack){0};
  free(scale), free(position);
  return status;
}

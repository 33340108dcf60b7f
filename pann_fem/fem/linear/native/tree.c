// The assembly tree of a multifrontal factorisation, from the pattern of a matrix and an order.

#include <stdlib.h>

enum { NO_MEMORY = 2 };

// Beside its flops, a front costs as much as so many: for each entry of its square, for each entry
// of its factors, and for itself.
enum { FOR_SQUARE = 10, FOR_FACTORS = 40, FOR_FRONT = 4000 };

static double flops_of(double pivots, double border)
{
  return pivots * (border * (border + pivots) + pivots * pivots / 3);
}

static double cost_of(double pivots, double border)
{
  const double size = pivots + border;
  return flops_of(pivots, border) + FOR_SQUARE * size * size
         + FOR_FACTORS * pivots * (border + pivots / 2) + FOR_FRONT;
}

// Liu's elimination tree of a graph whose nodes are in their order, and for each node the weight
// of the later ones that its elimination joins.
static void eliminate(int n, const int* starts, const int* neighbours, const int* weights,
                      int* parent, int* border, int* mark)
{
  for (int i = 0; i < n; ++i)
  {
    parent[i] = -1, border[i] = 0, mark[i] = i;
    for (int e = starts[i]; e < starts[i + 1]; ++e)
      for (int j = neighbours[e]; j < i && mark[j] != i; j = parent[j])
      {
        mark[j] = i, border[j] += weights[i];
        if (parent[j] < 0)
          parent[j] = i;
      }
  }
}

// Gives each node its front, and each front its parent, its depth and the size of its border.
// Children come before their parent, and a subtree is contiguous. `totals` gets the count and flops.
int find_fronts(int n, const int* starts, const int* neighbours, const int* weights, int* front_of,
                int* parents, int* depths, int* borders, double* totals)
{
  int* work = malloc((6 * (size_t)n + 1) * sizeof *work);
  if (!work)
    return NO_MEMORY;
  int *parent = work, *border = parent + n, *pivots = border + n, *head = pivots + n;
  int *size = head + n, *end = size + n, count = 0, taken = 0;
  eliminate(n, starts, neighbours, weights, parent, border, head);
  for (int i = 0; i < n; ++i)
    pivots[i] = weights[i], size[i] = 0;
  // A front joins its parent where the zeros that this brings cost less than it saves.
  for (int i = 0; i < n; ++i)
  {
    const int p = parent[i];
    const int joins = p >= 0
                      && cost_of(pivots[i] + pivots[p], border[p])
                             <= cost_of(pivots[i], border[i]) + cost_of(pivots[p], border[p]);
    head[i] = !joins, size[i] += !joins, count += !joins;
    if (p >= 0)
      pivots[p] += joins * pivots[i], size[p] += size[i];
  }
  totals[0] = count, totals[1] = 0;
  for (int i = n - 1; i >= 0; --i)
  {
    const int above = parent[i] < 0 ? -1 : front_of[parent[i]];
    if (!head[i])
    {
      front_of[i] = above;
      continue;
    }
    const int front = above < 0 ? count - 1 - taken : end[above] - 1;
    if (above < 0)
      taken += size[i];
    else
      end[above] -= size[i];
    front_of[i] = end[front] = front, parents[front] = above, borders[front] = border[i];
    depths[front] = above < 0 ? 0 : depths[above] + 1;
    totals[1] += flops_of(pivots[i], border[i]);
  }
  free(work);
  return 0;
}

// Sorts the entries of a matrix by their pivot, which is the earlier of their row and their column.
// List 2 p holds pivot p's row from the diagonal on, and list 2 p + 1 its column below that.
int list_entries(int n, const INDEX* starts, const INDEX* columns, const int* rank, int* firsts,
                 int* places, int* others)
{
  memset(firsts, 0, (2 * (size_t)n + 2) * sizeof *firsts);
  for (int pass = 0; pass < 2; ++pass)
  {
    for (int i = 0; i < n; ++i)
      for (INDEX e = starts[i]; e < starts[i + 1]; ++e)
      {
        const int row = rank[i], column = rank[columns[e]];
        const int list = row <= column ? 2 * row : 2 * column + 1;
        if (!pass)
          ++firsts[list + 2];
        else
          places[firsts[list + 1]] = e, others[firsts[list + 1]++] = row <= column ? column : row;
      }
    for (int list = 0; !pass && list < 2 * n; ++list)
      firsts[list + 2] += firsts[list + 1];
  }
  return 0;
}

// The later unknowns that each front touches, rising. It has those from `pivots[f]` on as pivots.
int list_borders(int n, int fronts, const int* pivots, const int* parents, const int* firsts,
                 const int* others, const int* border_starts, int* borders, int* lengths)
{
  // Each unknown is passed up from the fronts whose entries reach it. So the lists come out sorted.
  int* work = calloc(3 * (size_t)n + 2 + fronts + firsts[2 * n], sizeof *work);
  if (!work)
    return NO_MEMORY;
  int *begin = work, *mark = begin + n + 2, *last = mark + fronts, *reaching = last + n;
  for (int pass = 0; pass < 2; ++pass)
  {
    memset(last, -1, n * sizeof *last);
    for (int f = 0; f < fronts; ++f)
      for (int e = firsts[2 * pivots[f]]; e < firsts[2 * pivots[f + 1]]; ++e)
      {
        const int i = others[e];
        if (i < pivots[f + 1] || last[i] == f)
          continue;
        last[i] = f;
        if (!pass)
          ++begin[i + 2];
        else
          reaching[begin[i + 1]++] = f;
      }
    for (int i = 0; !pass && i < n; ++i)
      begin[i + 2] += begin[i + 1];
  }
  memset(lengths, 0, fronts * sizeof *lengths);
  for (int i = 0; i < n; ++i)
    for (int e = begin[i]; e < begin[i + 1]; ++e)
      for (int f = reaching[e]; pivots[f + 1] <= i && mark[f] != i + 1; f = parents[f])
        mark[f] = i + 1, borders[border_starts[f] + lengths[f]++] = i;
  free(work);
  return 0;
}

// The place of each row's diagonal entry, or -1.
int find_diagonal(int n, const INDEX* starts, const INDEX* columns, int* diagonal)
{
  for (int i = 0; i < n; ++i)
  {
    INDEX e = starts[i];
    while (e < starts[i + 1] && columns[e] < i)
      ++e;
    diagonal[i] = e < starts[i + 1] && columns[e] == i ? e : -1;
  }
  return 0;
}

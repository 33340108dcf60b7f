// Integrating over cells, straight into the memory of PETSc's matrix.

#include <stdint.h>
#include <string.h>

typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef void Kernel(double* A, const double* w, const double* c, const double* x, const int* entity,
                    const uint8_t* permutation, void* data);

// Marks each row that has the columns of the row before.
int find_repeats(int n, const INDEX* starts, const INDEX* columns, uint8_t* repeats)
{
  for (int i = 1; i < n; ++i)
  {
    const INDEX count = starts[i + 1] - starts[i], *row = columns + starts[i];
    repeats[i] = count == starts[i] - starts[i - 1] && !memcmp(row, row - count, count * sizeof *row);
  }
  return 0;
}

// Adds an n × n matrix to compressed rows: its rows with `dofs`, and its columns with `theirs`,
// that are not negative. A node's columns lie side by side, and its rows are alike, so one search
// serves a whole block.
static void add_matrix(int n, const INDEX* dofs, const INDEX* theirs, const double* A,
                       const INDEX* starts, const INDEX* columns, const uint8_t* repeats,
                       double* values)
{
  int first[n], length[n], place[n], runs = 0;
  INDEX wanted[n];
  for (int j = 0; j < n; ++j)
    if (j && theirs[j - 1] >= 0 && theirs[j] == theirs[j - 1] + 1 && length[runs - 1] < 3)
      ++length[runs - 1];
    else if (theirs[j] >= 0)
      first[runs] = j, length[runs] = 1, wanted[runs++] = theirs[j];
  for (int i = 0, rows; i < n; i += rows)
  {
    rows = 1;
    if (dofs[i] < 0)
      continue;
    while (i + rows < n && dofs[i + rows] == dofs[i] + rows && repeats[dofs[i + rows]])
      ++rows;
    const INDEX start = starts[dofs[i]], *row = columns + start;
    const int count = starts[dofs[i] + 1] - start;
    // All bisections go in step, so that none waits for another.
    memset(place, 0, runs * sizeof *place);
    for (int left = count, half; (half = left / 2); left -= half)
      for (int r = 0; r < runs; ++r)
        place[r] += -(row[place[r] + half] <= wanted[r]) & half;
    for (int r = 0; r < runs; ++r)
    {
      double* to = values + start + place[r];
      const double* from = A + i * n + first[r];
      if (rows == 3 && length[r] == 3)
        for (int a = 0; a < 3; ++a, to += count, from += n)
          *(Pair*)to += *(const Pair*)from, to[2] += from[2];
      else
        for (int a = 0; a < rows; ++a, to += count, from += n)
          for (int b = 0; b < 3 && b < length[r]; ++b)
            to[b] += from[b];
    }
  }
}

// Integrates over entities, each a cell or, with a width of 2, a cell and one of its facets. An
// entry with a dof of another rank goes to the second set of compressed rows.
int add_cells(Kernel* kernel, int count, const int32_t* entities, int width, const double* w,
              int w_stride, const double* c, const int32_t* cell_points, int points,
              const double* x, const INDEX* cell_dofs, int n, int owned, const INDEX* starts,
              const INDEX* columns, const uint8_t* repeats, double* values,
              const INDEX* shared_starts, const INDEX* shared_columns,
              const uint8_t* shared_repeats, double* shared_values)
{
  double A[n * n], corners[3 * points];
  for (int64_t k = 0; k < count; ++k)
  {
    const int64_t cell = entities[k * width];
    const INDEX* dofs = cell_dofs + cell * n;
    for (int p = 0; p < points; ++p)
      memcpy(corners + 3 * p, x + 3 * (int64_t)cell_points[cell * points + p], 3 * sizeof *x);
    memset(A, 0, sizeof A);
    kernel(A, w + k * w_stride, c, corners, entities + k * width + 1, 0, 0);
    INDEX own[n], ghosts[n];
    int shared = 0;
    for (int i = 0; i < n; ++i)
    {
      own[i] = dofs[i] < owned ? dofs[i] : -1, ghosts[i] = dofs[i] < owned ? -1 : dofs[i];
      shared |= dofs[i] >= owned;
    }
    add_matrix(n, own, own, A, starts, columns, repeats, values);
    if (shared)
    {
      add_matrix(n, own, ghosts, A, shared_starts, shared_columns, shared_repeats, shared_values);
      add_matrix(n, ghosts, dofs, A, shared_starts, shared_columns, shared_repeats, shared_values);
    }
  }
  return 0;
}

// values[places[i]] += given[sources[i]], where places may repeat.
int add_at(int count, const INDEX* places, const INDEX* sources, const double* given, double* values)
{
  for (int i = 0; i < count; ++i)
    values[places[i]] += given[sources[i]];
  return 0;
}

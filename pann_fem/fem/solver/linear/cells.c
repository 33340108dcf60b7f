// Integrating over cells, straight into the memory of PETSc's matrix.

#include <stdint.h>
#include <string.h>

typedef void Kernel(double* A, const double* w, const double* c, const double* x, const int* entity,
                    const uint8_t* permutation, void* data);
typedef int SetValues(void* matrix, INDEX m, const INDEX* rows, INDEX n, const INDEX* columns,
                      const double* values, int mode);
enum { ADD_VALUES = 2 };

// The place of a column that is known to be among these.
static inline int place_of(INDEX column, const INDEX* columns, int count)
{
  int low = 0;
  for (int half; (half = count / 2); count -= half)
    low += columns[low + half] <= column ? half : 0;
  return low;
}

// Adds an n × n matrix to compressed rows. Negative dofs are left out. A node's columns lie side
// by side, and its rows are alike, so one search serves a whole block.
static void add_matrix(int n, const INDEX* dofs, const double* A, const INDEX* starts,
                       const INDEX* columns, double* values)
{
  int first[n], length[n], place[n], runs = 0;
  for (int j = 0; j < n; ++j)
    if (j && dofs[j - 1] >= 0 && dofs[j] == dofs[j - 1] + 1 && length[runs - 1] < 3)
      ++length[runs - 1];
    else if (dofs[j] >= 0)
      first[runs] = j, length[runs] = 1, place[runs++] = 0;
  for (int i = 0; i < n; ++i, A += n)
  {
    if (dofs[i] < 0)
      continue;
    const INDEX start = starts[dofs[i]], *row = columns + start;
    const int count = starts[dofs[i] + 1] - start;
    for (int r = 0; r < runs; ++r)
    {
      if (place[r] >= count || row[place[r]] != dofs[first[r]])
        place[r] = place_of(dofs[first[r]], row, count);
      double* to = values + start + place[r];
      const double* from = A + first[r];
      to[0] += from[0];
      if (length[r] > 1)
        to[1] += from[1];
      if (length[r] > 2)
        to[2] += from[2];
    }
  }
}

// Integrates over entities, each a cell or, with a width of 2, a cell and one of its facets. A
// cell with a dof of another rank goes through PETSc's `set_values`.
int add_cells(Kernel* kernel, int count, const int32_t* entities, int width, const double* w,
              int w_stride, const double* c, const int32_t* cell_points, int points,
              const double* x, const INDEX* cell_dofs, int n, int owned, const INDEX* starts,
              const INDEX* columns, double* values, SetValues* set_values, void* matrix)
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
    int shared = 0, error;
    for (int i = 0; i < n; ++i)
      shared |= dofs[i] >= owned;
    if (!shared)
      add_matrix(n, dofs, A, starts, columns, values);
    else if ((error = set_values(matrix, n, dofs, n, dofs, A, ADD_VALUES)))
      return error;
  }
  return 0;
}

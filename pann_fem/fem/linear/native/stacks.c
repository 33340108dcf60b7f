// What a multifrontal factorisation keeps: its tree, its factors, and its open fronts.

typedef struct
{
  char *block, *data; // the latter is the first byte of the former that is aligned
  size_t used, room;
} Stack;

// Where a front lies, and what it has left over.
typedef struct
{
  Stack* stack;
  size_t values, unknowns;
  int size, sides, done, waiting;
} Left;

// What some of the fronts add up to.
typedef struct
{
  ssize_t negative, sides; // the former counts pivots, and is -1 after a breakdown
  size_t factors, unknowns; // bytes of these stacks
} Tally;

// The arrays are those of tree.c, and `order` has the matrix's row of each unknown.
// A front is restless once its entries, or those of one below it, have changed while most others
// have not, as under a contact. The others are steady, and `steady.sides` is 0 until they are done.
typedef struct
{
  ssize_t n, fronts;
  const int *order, *pivots, *parents, *depths, *firsts, *places, *others;
  const int *border_starts, *borders, *lengths, *diagonal;
  uint8_t *restless, *restless_rows;
  uint64_t* checksums; // of each row's entries in steady fronts
  Tally whole, steady;
  double skew; // that the steady fronts were allowed
  Stack factors, unknowns, lefts, handed_up, open[2], panels;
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
  Stack* stacks[] = {&all->factors, &all->unknowns,  &all->lefts, &all->handed_up,
                     all->open,     all->open + 1, &all->panels};
  all->steady.sides = 0;
  for (size_t i = 0; i < sizeof stacks / sizeof *stacks; ++i)
    free(stacks[i]->block), *stacks[i] = (Stack){0};
  return 0;
}

/* Products with the constraint matrix C, straight from and into PETSc's vectors. See constraints.py. */
#include "blocks.h"

typedef struct
{
  const Layout* layout;
  /* For each field's value at each place: its entry in a state's array, and its slot among the blocks. */
  int64_t fields, per_field;
  const int32_t (*scalars)[2];
  /* For each node: its velocity's three entries, and its block. */
  int64_t nodes;
  const int32_t (*velocities)[4];
} Rows;

/* `scales` has a factor for each scalar field, and then one for the velocity. */
void expand(const Rows* rows, const double frames[][3][2], const double* scales, const double* owned,
            double* restrict state)
{
  const Layout layout = *rows->layout;
  for (int64_t field = 0, k = 0; field < rows->fields; ++field)
    for (; k < (field + 1) * rows->per_field; ++k)
      state[rows->scalars[k][0]] = scales[field] * *unknown(&layout, owned, rows->scalars[k][1]);
  const double speed = scales[rows->fields];
  for (int64_t node = 0; node < rows->nodes; ++node)
  {
    const int32_t* entries = rows->velocities[node];
    const int64_t block = entries[3];
    const double first = speed * *unknown(&layout, owned, 2 * block);
    const double second = speed * *unknown(&layout, owned, 2 * block + 1);
    for (int axis = 0; axis < 3; ++axis)
      state[entries[axis]] = frames[block][axis][0] * first + frames[block][axis][1] * second;
  }
}

void add_transposed(const Rows* rows, const double frames[][3][2], const double* scales, double* owned,
                    const double* restrict state)
{
  const Layout layout = *rows->layout;
  for (int64_t field = 0, k = 0; field < rows->fields; ++field)
    for (; k < (field + 1) * rows->per_field; ++k)
      *unknown(&layout, owned, rows->scalars[k][1]) += scales[field] * state[rows->scalars[k][0]];
  const double speed = scales[rows->fields];
  for (int64_t node = 0; node < rows->nodes; ++node)
  {
    const int32_t* entries = rows->velocities[node];
    const int64_t block = entries[3];
    double first = 0, second = 0;
    for (int axis = 0; axis < 3; ++axis)
    {
      first += frames[block][axis][0] * state[entries[axis]];
      second += frames[block][axis][1] * state[entries[axis]];
    }
    *unknown(&layout, owned, 2 * block) += speed * first;
    *unknown(&layout, owned, 2 * block + 1) += speed * second;
  }
}

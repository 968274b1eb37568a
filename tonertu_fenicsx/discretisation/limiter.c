/* The cells on which a field's Bernstein coefficients are uneven or small, for limiter.py. */
#include <stdint.h>

enum { MOST_VALUES = 6 };

typedef struct
{
  int64_t cells, values, stride;
  const int32_t* dofs;
  /* This matrix turns a cell's values into its coefficients. */
  const double* bernstein;
} Field;

static inline int64_t find(const Field f, const int values, const double* state, double ratio, double floor,
                           int32_t* restrict found)
{
  int64_t count = 0;
  for (int64_t cell = 0; cell < f.cells; ++cell)
  {
    double nodal[MOST_VALUES], lowest = __builtin_inf(), highest = -lowest;
    for (int k = 0; k < values; ++k)
      nodal[k] = state[f.dofs[cell * f.stride + k]];
    for (int k = 0; k < values; ++k)
    {
      /* At the corners they are the same. */
      double coefficient = k < 3 ? nodal[k] : 0;
      for (int j = 0; k >= 3 && j < values; ++j)
        coefficient += f.bernstein[k * values + j] * nodal[j];
      lowest = coefficient < lowest ? coefficient : lowest, highest = coefficient > highest ? coefficient : highest;
    }
    found[count] = cell;
    count += (lowest < ratio * highest) | (lowest < floor);
  }
  return count;
}

/* List the cells whose least coefficient is below `ratio` times their greatest, or below `floor`. */
int32_t find_uneven(const Field* field, const double* state, double ratio, double floor, int32_t* found)
{
  /* A constant lets the compiler unroll the loops. */
  return field->values == 3 ? find(*field, 3, state, ratio, floor, found)
                            : find(*field, MOST_VALUES, state, ratio, floor, found);
}

/* One pass over the unknowns does the work of thirty vector operations. */
#include <math.h>
#include <stdint.h>

enum { BLOCK = 512, LANES = 8 };

/* Add a step's end to the first `rows` rows of a table of divided differences, whose j-th spans the time
   1 / rates[j]. Each row's sum of squares, weighted as in the error control, is added to `squares`. */
void add_step(int64_t rows, int64_t count, const double* unknowns, const double* rates, double* table,
              double* squares)
{
  for (int64_t first = 0; first < count; first += BLOCK)
  {
    const int size = count - first < BLOCK ? count - first : BLOCK;
    double newer[BLOCK] = {0}, weights[BLOCK], older[BLOCK] = {0};
    __builtin_memcpy(newer, unknowns + first, size * sizeof(double));
    for (int i = 0; i < BLOCK; ++i)
      weights[i] = 1 / (1 + fabs(newer[i]));
    for (int64_t row = 0; row < rows; ++row)
    {
      double *stored = table + row * count + first, sums[LANES] = {0};
      const double rate = row + 1 < rows ? rates[row + 1] : 0;
      __builtin_memcpy(older, stored, size * sizeof(double));
      __builtin_memcpy(stored, newer, size * sizeof(double));
      for (int i = 0; i < BLOCK; i += LANES)
        for (int lane = 0; lane < LANES; ++lane)
          sums[lane] += newer[i + lane] * weights[i + lane] * (newer[i + lane] * weights[i + lane]);
      for (int i = 0; i < BLOCK; ++i)
        newer[i] = (newer[i] - older[i]) * rate;
      for (int lane = 0; lane < LANES; ++lane)
        squares[row] += sums[lane];
    }
  }
}

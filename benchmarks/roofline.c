/* Loops that do nothing but arithmetic, or nothing but read, for roofline.py. */
#include "../tonertu_fenicsx/discretisation/assembly/lanes.h"

/* So many independent sums hide the wait for each result. */
enum { SUMS = 12 };

/* Returns the number of operations. The result goes to `factor`, so that the compiler must work it out. */
double multiply_and_add(int64_t repeats, double* factor)
{
  const lanes scale = SPREAD(*factor);
  lanes sums[SUMS], total = {0};
  for (int k = 0; k < SUMS; ++k)
    sums[k] = SPREAD((double)k);
  for (int64_t repeat = 0; repeat < repeats; ++repeat)
    for (int k = 0; k < SUMS; ++k)
      sums[k] = sums[k] * scale + scale;
  for (int k = 0; k < SUMS; ++k)
    total += sums[k];
  EACH_LANE *factor += total[lane];
  return 2.0 * repeats * SUMS * LANES;
}

double read_all(int64_t count, const double* values)
{
  lanes sums[SUMS] = {0}, some;
  double total = 0;
  for (int64_t first = 0; first + SUMS * LANES <= count; first += SUMS * LANES)
    for (int k = 0; k < SUMS; ++k)
    {
      memcpy(&some, values + first + k * LANES, sizeof some);
      sums[k] += some;
    }
  for (int k = 0; k < SUMS; ++k)
    EACH_LANE total += sums[k][lane];
  return total;
}

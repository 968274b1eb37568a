/* Arithmetic on one number from each of several cells, in the widest registers that the CPU has. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

/* Subtracting a zero vector spreads a scalar over the lanes, and leaves a vector as it is. */
#define SPREAD(x) ((x) - (lanes){0})
#define EACH_LANE for (int lane = 0; lane < LANES; ++lane)
#define LANEWISE(expression) ({ lanes result_; EACH_LANE result_[lane] = (expression); result_; })

static inline lanes choose(mask condition, lanes yes, lanes no)
{
  return (lanes)((condition & (mask)yes) | (~condition & (mask)no));
}
static inline lanes lanes_max_value(lanes a, lanes b) { return choose((mask)(a > b), a, b); }
static inline lanes lanes_min_value(lanes a, lanes b) { return choose((mask)(a < b), a, b); }
static inline lanes lanes_abs(lanes a) { return (lanes)((mask)a & INT64_MAX); }

/* The cells of one batch. A short last batch repeats its last cell. */
static inline void pick(int64_t* batch, const int32_t* cells, int64_t first, int64_t count)
{
  EACH_LANE batch[lane] = cells[first + lane < count ? first + lane : count - 1];
}

/* Collect `count` values of each cell of a batch. Each of `dofs` stands for `width` successive ones. */
static inline void gather(lanes* restrict into, int count, int width, const double* values,
                          const int32_t* dofs, const int64_t* batch)
{
  for (int k = 0; k < count / width; ++k)
    for (int part = 0; part < width; ++part)
      into[width * k + part] = LANEWISE(values[(int64_t)width * dofs[count / width * batch[lane] + k] + part]);
}

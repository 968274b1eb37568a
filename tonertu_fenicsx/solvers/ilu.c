/* ILU(0) of a matrix of 2 by 2 blocks, in single precision, and Richardson sweeps with Anderson's
   acceleration. ilu.py has the equations and the references. */
#include <string.h>

#include "../discretisation/blocks.h"

/* A block by rows, or the like. */
typedef float quad __attribute__((vector_size(16), aligned(4)));
typedef double double_quad __attribute__((vector_size(32)));
typedef double two_pairs __attribute__((vector_size(16)));

#if SHORT_FACTORS
/* The factors keep the leading half of each number, which is the format bfloat16. */
typedef uint16_t factor __attribute__((vector_size(8)));
typedef uint32_t quad_bits __attribute__((vector_size(16)));
static inline factor shortened(quad a) { return __builtin_convertvector(((quad_bits)a + 0x8000) >> 16, factor); }
static inline quad widened(factor a) { return (quad)((quad_bits){a[0], a[1], a[2], a[3]} << 16); }
#else
typedef quad factor;
#define shortened(a) (a)
#define widened(a) (a)
#endif

typedef struct
{
  const Layout* layout;
  int64_t rows, interior;
  const int32_t *starts, *columns;
  quad* matrix;
  factor* factors;
  /* `reached` is where the last sweep would have led without acceleration. */
  float *right, *solution, *change, *last_change, *reached;
} Problem;

/* Values fade to nothing on an empty region, and some processors take far longer over subnormal ones. */
#ifdef __SSE__
static inline void restore_mode(const unsigned* mode) { __builtin_ia32_ldmxcsr(*mode); }
#define FLUSH_TO_ZERO                                                                \
  __attribute__((cleanup(restore_mode))) unsigned mode_ = __builtin_ia32_stmxcsr(); \
  __builtin_ia32_ldmxcsr(mode_ | 0x8040)
#else
#define FLUSH_TO_ZERO
#endif

static inline quad twice(const float* pairs, int64_t index)
{
  double pair;
  memcpy(&pair, pairs + 2 * index, sizeof pair);
  return (quad)(two_pairs){pair, pair};
}

/* From a block's entries times `twice` a pair, to `twice` their product. */
static inline quad row_sums(quad a) { return (quad){a[0], a[2], a[0], a[2]} + (quad){a[1], a[3], a[1], a[3]}; }

static inline void store(float* pairs, int64_t index, quad a) { memcpy(pairs + 2 * index, &a, 8); }

static inline quad product(quad a, quad b)
{
  return (quad){a[0], a[0], a[2], a[2]} * (quad){b[0], b[1], b[0], b[1]}
         + (quad){a[1], a[1], a[3], a[3]} * (quad){b[2], b[3], b[2], b[3]};
}

/* The vectors have a spare block of zeros, so that they can be taken four at a time. */
#define QUAD(values, k) (*(quad*)((values) + (k)))
#define EACH_ENTRY(k, half) for (int32_t k = p.starts[half], end_ = p.starts[(half) + 1]; k < end_; ++k)

/* Eliminate the interior rows, which keep the inverse of their diagonal. Shared rows are left with this
   rank's part of the Schur complement. `work` has room for a row after its first block, which takes the
   fill that is dropped. `place_of` comes full of zeros. */
void factorise(const Problem* problem, int32_t* restrict place_of, quad* restrict work)
{
  FLUSH_TO_ZERO;
  const Problem p = *problem;
  for (int64_t row = 0; row < p.rows; ++row)
  {
    int32_t length = 1;
    for (int64_t half = row; half < 2 * p.rows; half += p.rows)
      EACH_ENTRY(k, half) work[place_of[p.columns[k]] = length++] = p.matrix[k];
    EACH_ENTRY(k, row)
    {
      const int32_t pivot = p.rows + p.columns[k], diagonal = p.starts[pivot];
      quad* entry = work + place_of[p.columns[k]];
      const quad lower = *entry = product(*entry, widened(p.factors[diagonal]));
      for (int32_t j = diagonal + 1; j < p.starts[pivot + 1]; ++j)
        work[place_of[p.columns[j]]] -= product(lower, widened(p.factors[j]));
    }
    if (row < p.interior)
    {
      const quad d = work[place_of[row]] + (quad){0, 0, 0, p.layout->places[2 * row + 1] == PADDING};
      work[place_of[row]] = (quad){d[3], -d[1], -d[2], d[0]} / (d[0] * d[3] - d[1] * d[2]);
    }
    for (int64_t half = row; half < 2 * p.rows; half += p.rows)
      EACH_ENTRY(k, half) p.factors[k] = shortened(work[place_of[p.columns[k]]]), place_of[p.columns[k]] = 0;
  }
}

static void read_vector(const Layout* layout, const double* owned, float* restrict values)
{
  for (int64_t slot = 0; slot < 2 * layout->rows; ++slot)
    values[slot] = *unknown(layout, owned, slot);
}

/* Solve with the lower factor for a new right-hand side, from a solution of zero. */
void begin_sweep(const Problem* problem, const double* owned)
{
  FLUSH_TO_ZERO;
  const Problem p = *problem;
  read_vector(p.layout, owned, p.right);
  memset(p.solution, 0, 2 * p.rows * sizeof(float));
  for (int64_t row = 0; row < p.rows; ++row)
  {
    quad sum = {0};
    EACH_ENTRY(k, row) sum += widened(p.factors[k]) * twice(p.change, p.columns[k]);
    store(p.change, row, twice(p.right, row) - row_sums(sum));
  }
}

/* The same for what the solution leaves of the right-hand side. */
void begin_next_sweep(const Problem* problem)
{
  FLUSH_TO_ZERO;
  const Problem p = *problem;
  for (int64_t row = 0; row < p.rows; ++row)
  {
    quad left = {0}, right = {0}, sum = {0};
    EACH_ENTRY(k, p.rows + row) right += p.matrix[k] * twice(p.solution, p.columns[k]);
    EACH_ENTRY(k, row)
    {
      left += p.matrix[k] * twice(p.solution, p.columns[k]);
      sum += widened(p.factors[k]) * twice(p.change, p.columns[k]);
    }
    store(p.change, row, twice(p.right, row) - row_sums(left + right + sum));
  }
}

/* Solve with the upper factor, once the shared rows have their change. `sums` gets the change squared, its
   product with its difference from the last, and that difference squared. */
void end_sweep(const Problem* problem, double* sums)
{
  FLUSH_TO_ZERO;
  const Problem p = *problem;
  for (int64_t row = p.interior - 1; row >= 0; --row)
  {
    const int32_t diagonal = p.starts[p.rows + row];
    quad sum = {0};
    for (int32_t k = p.starts[p.rows + row + 1] - 1; k > diagonal; --k)
      sum += widened(p.factors[k]) * twice(p.change, p.columns[k]);
    store(p.change, row, row_sums(widened(p.factors[diagonal]) * (twice(p.change, row) - row_sums(sum))));
  }
  double_quad totals[3] = {0};
  for (int64_t k = 0; k < 2 * p.rows; k += 4)
  {
    const double_quad change = __builtin_convertvector(QUAD(p.change, k), double_quad);
    const double_quad difference = change - __builtin_convertvector(QUAD(p.last_change, k), double_quad);
    totals[0] += change * change, totals[1] += change * difference, totals[2] += difference * difference;
  }
  for (int k = 0; k < 3; ++k)
    sums[k] = totals[k][0] + totals[k][1] + totals[k][2] + totals[k][3];
}

/* Add the change to the solution, and go back by a share of the way from where the last sweep led. */
void advance(const Problem* problem, double back)
{
  FLUSH_TO_ZERO;
  const Problem p = *problem;
  for (int64_t k = 0; k < 2 * p.rows; k += 4)
  {
    const quad reached = QUAD(p.solution, k) + QUAD(p.change, k);
    QUAD(p.solution, k) = back ? reached - (float)back * (reached - QUAD(p.reached, k)) : reached;
    QUAD(p.reached, k) = reached, QUAD(p.last_change, k) = QUAD(p.change, k);
  }
}

void take_solution(const Problem* problem, double* owned)
{
  const Layout layout = *problem->layout;
  for (int64_t slot = 0; slot < 2 * layout.rows; ++slot)
    *unknown(&layout, owned, slot) = problem->solution[slot];
}

static inline void add_pair(const Layout* layout, double* owned, int64_t block, quad pair)
{
  *unknown(layout, owned, 2 * block) += pair[0], *unknown(layout, owned, 2 * block + 1) += pair[1];
}

void read_operand(const Problem* problem, const double* owned)
{
  read_vector(problem->layout, owned, problem->change);
}

/* Add this rank's part of the matrix, or of its transpose, times that operand. */
void add_product(const Problem* problem, double* owned, int transposed)
{
  FLUSH_TO_ZERO;
  const Problem p = *problem;
  for (int64_t row = 0; row < p.rows; ++row)
  {
    quad sum = {0};
    for (int64_t half = row; half < 2 * p.rows; half += p.rows)
      if (transposed)
        EACH_ENTRY(k, half) add_pair(p.layout, owned, p.columns[k], product(twice(p.change, row), p.matrix[k]));
      else
        EACH_ENTRY(k, half) sum += p.matrix[k] * twice(p.change, p.columns[k]);
    add_pair(p.layout, owned, row, row_sums(sum));
  }
}

/* The mass matrix joins only blocks of the same `fields`, and treats all directions alike. So each such block
   is a number times the overlap F^T G of the frames of its row and its column. */
static inline quad overlap(const double* f, const double* g)
{
  two_pairs upper = {0}, lower = {0}, axis;
  for (int k = 0; k < 6; k += 2)
  {
    memcpy(&axis, g + k, sizeof axis);
    upper += f[k] * axis, lower += f[k + 1] * axis;
  }
  return (quad){upper[0], upper[1], lower[0], lower[1]};
}

/* List those numbers while the matrix is the mass matrix, and return how many there are. */
int32_t take_masses(const Problem* problem, const double frames[][6], const int8_t fields[][2], float* masses)
{
  const Problem p = *problem;
  int32_t count = 0;
  for (int64_t half = 0; half < 2 * p.rows; ++half)
  {
    const int64_t row = half < p.rows ? half : half - p.rows;
    EACH_ENTRY(k, half)
    {
      const quad shape = overlap(frames[row], frames[p.columns[k]]);
      const quad along = shape * p.matrix[k], squares = shape * shape;
      const float size = squares[0] + squares[1] + squares[2] + squares[3];
      masses[count] = size > 0 ? (along[0] + along[1] + along[2] + along[3]) / size : 0;
      count += fields[row][0] == fields[p.columns[k]][0];
    }
  }
  return count;
}

/* Add a multiple of the mass matrix. */
void add_masses(const Problem* problem, const double frames[][6], const int8_t fields[][2], const float* masses,
                double amount)
{
  FLUSH_TO_ZERO;
  const Problem p = *problem;
  for (int64_t half = 0; half < 2 * p.rows; ++half)
  {
    const int64_t row = half < p.rows ? half : half - p.rows;
    const int8_t field = fields[row][0];
    double own[6];
    memcpy(own, frames[row], sizeof own);
    EACH_ENTRY(k, half) if (fields[p.columns[k]][0] == field)
      p.matrix[k] += (float)amount * *masses++ * overlap(own, frames[p.columns[k]]);
  }
}

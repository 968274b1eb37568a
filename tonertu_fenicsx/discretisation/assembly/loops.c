/* The loops over cells. Generated code before this defines SCALAR_FIELDS, their values SCALARS and the
   NODES in a cell, the AXES that it spans, RANK, and tabulate(), which fills the element tensors of one
   batch of cells. */
#include "../blocks.h"

#define DOFS (SCALARS + 3 * NODES)
#define UNKNOWNS (SCALARS + 2 * NODES)
#define PER_SCALAR (SCALARS / SCALAR_FIELDS)
#define SCALAR_BLOCKS ((SCALAR_FIELDS + 1) / 2 * PER_SCALAR)
#define BLOCKS (SCALAR_BLOCKS + NODES)

/* Whether a cell's entry is a scalar's, or along one of the AXES. */
static inline int is_spanned(int entry) { return entry < SCALARS || (entry - SCALARS) % 3 < AXES; }

#if RANK == 1

void add_vector(const int32_t* cells, int64_t count, const double** values, const int32_t** dofs,
                const double* constants, const int32_t* test_dofs, double* vector)
{
  for (int64_t first = 0, batch[LANES]; first < count; first += LANES)
  {
    lanes tensor[DOFS] = {0};
    pick(batch, cells, first, count);
    tabulate(tensor, values, dofs, constants, batch);
    for (int lane = 0; lane < LANES && first + lane < count; ++lane)
#pragma GCC unroll 32
      for (int k = 0; k < DOFS; ++k)
        if (is_spanned(k))
          vector[test_dofs[batch[lane] * DOFS + k]] += tensor[k][lane];
  }
}

#else

typedef float single_block __attribute__((vector_size(16), aligned(4)));
typedef double double_block __attribute__((vector_size(32), aligned(8)));

/* The places of a block's two unknowns among the cell's, and their fields. Padding repeats the first. */
typedef struct
{
  int first, second, first_field, second_field, is_full;
} Pair;

static inline Pair pair_of(int block)
{
  if (block >= SCALAR_BLOCKS)
  {
    const int first = SCALARS + 2 * (block - SCALAR_BLOCKS);
    return (Pair){first, first + 1, SCALAR_FIELDS, SCALAR_FIELDS, 1};
  }
  const int field = block / PER_SCALAR * 2, is_full = field + 1 < SCALAR_FIELDS;
  const int first = field * PER_SCALAR + block % PER_SCALAR;
  return (Pair){first, first + is_full * PER_SCALAR, field, field + is_full, is_full};
}

/* Apply the cell's block of C^T along one axis of an element matrix. */
static inline void reduce(lanes* restrict to, int to_stride, const lanes* restrict from, int from_stride,
                          const lanes* restrict frames)
{
  for (int k = 0; k < SCALARS; ++k)
    to[k * to_stride] = from[k * from_stride];
  for (int node = 0; node < NODES; ++node)
    for (int a = 0; a < 2; ++a)
    {
      const lanes* vector = from + (SCALARS + 3 * node) * from_stride;
      const lanes* tangent = frames + 6 * node + a;
      lanes sum = tangent[0] * vector[0];
      for (int axis = 1; axis < AXES; ++axis)
        sum += tangent[2 * axis] * vector[axis * from_stride];
      to[(SCALARS + 2 * node + a) * to_stride] = sum;
    }
}

/* The place in the matrix of each pair of a cell's blocks, which is just past the end where one is missing. */
static inline void find_slots(int32_t* restrict slots, int64_t cell, const Layout* layout,
                              const int32_t* starts, const int32_t* columns, const uint8_t* offsets)
{
  const int32_t rows = layout->rows, interior = layout->interior, *blocks = layout->cell_blocks + BLOCKS * cell;
  offsets += BLOCKS * BLOCKS * cell;
  for (int i = 0; i < BLOCKS; ++i, slots += BLOCKS, offsets += BLOCKS)
  {
    const int32_t row = blocks[i], split = row < interior ? row : interior, end = starts[2 * rows];
    const int32_t left = starts[row], right = starts[rows + row];
    for (int j = 0; j < BLOCKS; ++j)
      slots[j] = row == rows || blocks[j] == rows ? end : (blocks[j] < split ? left : right) + offsets[j];
    /* A row may be too long for an offset to reach its end. */
    if (row < rows && starts[row + 1] - left + starts[rows + row + 1] - right > UINT8_MAX)
      for (int j = 0; j < BLOCKS; ++j)
        while (slots[j] < end && columns[slots[j]] < blocks[j])
          ++slots[j];
  }
}

/* Add C^T A C of the cells to a matrix of blocks, in single or double precision. `scales` multiplies the
   entries by the field of their row, and then by that of their column. */
void add_matrix(const int32_t* cells, int64_t count, const double** values, const int32_t** dofs,
                const double* constants, const Layout* layout, const double* block_frames,
                const int32_t* starts, const int32_t* columns, const uint8_t* offsets,
                const double scales[][SCALAR_FIELDS + 1], void* matrix, int is_single)
{
  for (int64_t first = 0, batch[LANES]; first < count; first += LANES)
  {
    lanes tensor[DOFS * DOFS] = {0}, half[DOFS * UNKNOWNS], reduced[UNKNOWNS * UNKNOWNS], frames[6 * NODES];
    pick(batch, cells, first, count);
    tabulate(tensor, values, dofs, constants, batch);
    int32_t slots[LANES][BLOCKS * BLOCKS];
    EACH_LANE find_slots(slots[lane], batch[lane], layout, starts, columns, offsets);
    for (int node = 0; node < NODES; ++node)
    {
      const int32_t* blocks = layout->cell_blocks + SCALAR_BLOCKS + node;
      for (int k = 0; k < 6; ++k)
        frames[6 * node + k] = LANEWISE(block_frames[6 * (int64_t)blocks[BLOCKS * batch[lane]] + k]);
    }
    for (int row = 0; row < DOFS; ++row)
      if (is_spanned(row))
        reduce(half + row * UNKNOWNS, 1, tensor + row * DOFS, 1, frames);
    for (int column = 0; column < UNKNOWNS; ++column)
      reduce(reduced + column, UNKNOWNS, half + column, UNKNOWNS, frames);
#pragma GCC unroll 1
    for (int row = 0; row < BLOCKS; ++row)
#pragma GCC unroll 1
      for (int column = 0; column < BLOCKS; ++column)
      {
        const Pair i = pair_of(row), j = pair_of(column);
        const lanes *upper = reduced + i.first * UNKNOWNS, *lower = reduced + i.second * UNKNOWNS;
        const double *of_upper = scales[i.first_field], *of_lower = scales[i.second_field];
        const lanes a = of_upper[j.first_field] * upper[j.first];
        const lanes b = j.is_full * of_upper[j.second_field] * upper[j.second];
        const lanes c = i.is_full * of_lower[j.first_field] * lower[j.first];
        const lanes d = i.is_full * j.is_full * of_lower[j.second_field] * lower[j.second];
        for (int lane = 0; lane < LANES && first + lane < count; ++lane)
        {
          const int32_t slot = slots[lane][row * BLOCKS + column];
          const double_block block = {a[lane], b[lane], c[lane], d[lane]};
          if (is_single)
            ((single_block*)matrix)[slot] += __builtin_convertvector(block, single_block);
          else
            ((double_block*)matrix)[slot] += block;
        }
      }
  }
}

#endif

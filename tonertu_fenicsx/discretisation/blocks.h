/* This rank's unknowns in blocks of two. blocks.py explains the members. */
#include <stdint.h>

/* The place that stands for no unknown: the first ghost. */
enum { PADDING = ~0 };

typedef struct
{
  int64_t rows, interior, cells, width;
  const int32_t *cell_blocks, *places;
  double* ghosts;
} Layout;

/* Unknown number `slot % 2` of block `slot / 2`, given the part of a vector that this rank owns. */
static inline double* unknown(const Layout* layout, const double* owned, int64_t slot)
{
  const int32_t place = layout->places[slot];
  return place >= 0 ? (double*)owned + place : layout->ghosts + ~place;
}

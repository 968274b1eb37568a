/* The squared jumps of a field's first and second derivatives across edges, for roughness.py. */
#include <stdint.h>

/* One number for each of the two jumps. */
typedef double jumps __attribute__((vector_size(16), aligned(8)));

typedef struct
{
  int64_t count, nodes_per_edge;
  const int32_t* nodes;
  const jumps* weights;
  const double (*normals)[3];
} Edges;

static inline void measure(const Edges e, const int width, const double* values, jumps factors,
                           double* restrict squares)
{
  for (int64_t edge = 0; edge < e.count; ++edge)
  {
    jumps parts[3] = {0}, square = {0}, across = {0};
    for (int64_t k = edge * e.nodes_per_edge; k < (edge + 1) * e.nodes_per_edge; ++k)
      for (int part = 0; part < width; ++part)
        parts[part] += e.weights[k] * values[(int64_t)width * e.nodes[k] + part];
    for (int part = 0; part < width; ++part)
      square += parts[part] * parts[part];
    /* The surface's own bending is no error of a vector. */
    for (int part = 0; width == 3 && part < 3; ++part)
      across += parts[part] * e.normals[edge][part];
    square = factors * (square - across * across);
    squares[edge] = (square[0] < 0 ? 0 : square[0]) + (square[1] < 0 ? 0 : square[1]);
  }
}

/* For each edge, the sum of the two squares times their `factors`. */
void sum_squared_jumps(const Edges* edges, int is_vector, const double* values, const jumps* factors,
                       double* squares)
{
  if (is_vector)
    measure(*edges, 3, values, *factors, squares);
  else
    measure(*edges, 1, values, *factors, squares);
}

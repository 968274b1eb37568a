/* A tree of bounding boxes over flat triangles, and the search for the nearest of them. */
#include <math.h>
#include <stdint.h>

typedef struct { double x[3]; } point;
typedef struct { point low, high; } box;

/* Box 1 is the root, box i holds boxes 2 i and 2 i + 1, and the leaves share out the cells in order. */
typedef struct
{
  int64_t cell_count, leaf_count;
  const point* points;
  const int64_t (*cells)[3];
  box* boxes;
} tree;

/* A point, its squared distance from a cell, and the coordinates of its foot in that. */
typedef struct { point at; double square, u, v; int64_t cell; } sample;

static inline double greater(double a, double b) { return a > b ? a : b; }
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double dot(point a, point b) { return a.x[0] * b.x[0] + a.x[1] * b.x[1] + a.x[2] * b.x[2]; }
static inline point along(point a, double share, point b)
{
  return (point){{a.x[0] + share * b.x[0], a.x[1] + share * b.x[1], a.x[2] + share * b.x[2]}};
}
static inline point minus(point a, point b) { return along(a, -1, b); }

static inline int64_t first_cell(const tree* t, int64_t leaf) { return leaf * t->cell_count / t->leaf_count; }

static inline double square_to_box(const box* b, point p)
{
  double sum = 0;
  for (int i = 0; i < 3; ++i)
  {
    const double gap = greater(b->low.x[i], lesser(p.x[i], b->high.x[i])) - p.x[i];
    sum += gap * gap;
  }
  return sum;
}

static inline double share_of(double part, double whole) { return lesser(greater(part / whole, 0), 1); }

/* The distance is to an actual point of the cell, so round-off in a sliver can only overstate it. */
static inline sample on_cell(const tree* t, int64_t cell, point p)
{
  const int64_t* nodes = t->cells[cell];
  const point origin = t->points[nodes[0]], offset = minus(p, origin);
  const point first = minus(t->points[nodes[1]], origin), second = minus(t->points[nodes[2]], origin);
  const double a = dot(first, first), b = dot(first, second), c = dot(second, second);
  const double d = dot(first, offset), e = dot(second, offset), determinant = a * c - b * b;
  double u = c * d - b * e, v = a * e - b * d;
  if (u >= 0 && v >= 0 && u + v <= determinant && determinant > 1e-14 * a * c)
    u /= determinant, v /= determinant;
  else
  {
    const double across = share_of(e - d + a - b, a - 2 * b + c);
    const double us[3] = {share_of(d, a), 0, 1 - across}, vs[3] = {0, share_of(e, c), across};
    double least = INFINITY;
    u = v = 0;
    for (int side = 0; side < 3; ++side)
    {
      const point gap = along(along(offset, -us[side], first), -vs[side], second);
      if (dot(gap, gap) < least)
        least = dot(gap, gap), u = us[side], v = vs[side];
    }
  }
  const point gap = along(along(offset, -u, first), -v, second);
  return (sample){p, dot(gap, gap), u, v, cell};
}

static void search(const tree* t, int64_t node, sample* best)
{
  if (node >= t->leaf_count)
  {
    const int64_t leaf = node - t->leaf_count, end = first_cell(t, leaf + 1);
    for (int64_t cell = first_cell(t, leaf); cell < end; ++cell)
    {
      const sample found = on_cell(t, cell, best->at);
      if (found.square < best->square)
        *best = found;
    }
    return;
  }
  const box* halves = t->boxes + 2 * node;
  const double squares[2] = {square_to_box(halves, best->at), square_to_box(halves + 1, best->at)};
  const int nearer = squares[1] < squares[0];
  if (squares[nearer] < best->square)
    search(t, 2 * node + nearer, best);
  if (squares[!nearer] < best->square)
    search(t, 2 * node + !nearer, best);
}

/* From the leaf of a cell that is likely to be near, up to the root or until the square is no more than `enough`. */
static sample nearest(const tree* t, point p, int64_t guess, double enough)
{
  sample best = {p, INFINITY, 0, 0, guess};
  int64_t node = t->leaf_count + ((guess + 1) * t->leaf_count - 1) / t->cell_count;
  for (search(t, node, &best); node > 1 && best.square > enough; node /= 2)
    if (square_to_box(t->boxes + (node ^ 1), p) < best.square)
      search(t, node ^ 1, &best);
  return best;
}

/* A mesh whose cells can be changed and changed back, and what an edit would do to its shape and distance. */
#include "../mesh/box_tree.h"

enum { NONE = -1, MOST_CELLS = 128, MOST_DIVISIONS = 16 };

/* The edges of curves follow the triangles, as cells whose third node is NONE. A cell that is gone has no node.
   Linked lists give the corners 3 c + i at each node, and the reference's samples that are nearest to each cell. */
typedef struct
{
  const tree* reference;
  point* points;
  int64_t (*cells)[3];
  int64_t *first_corner, *next_corner;
  const point* samples;
  int64_t *first_sample, *next_sample;
  /* Each triangle's squared distance from the reference, but no less than the tolerance's; 0 if unknown. */
  double* errors;
  int64_t triangle_count, guess;
  double tolerance, spacing;
} mesh;

/* Other nodes for some cells, and perhaps another place for one node. */
typedef struct
{
  int count;
  int64_t cells[MOST_CELLS], nodes[MOST_CELLS][3], moved;
  point place;
} edit;

typedef struct { double energy, worst, longest, least_quality; } rating;

#define EACH_CORNER(m, node, corner) \
  for (int64_t corner = (m)->first_corner[node]; corner != NONE; corner = (m)->next_corner[corner])

static inline int is_triangle(const mesh* m, int64_t cell) { return m->cells[cell][2] != NONE; }

static inline int has_node(const int64_t nodes[3], int64_t node)
{
  return nodes[0] == node || nodes[1] == node || nodes[2] == node;
}

static inline double length_of(const mesh* m, int64_t one, int64_t other)
{
  const point chord = minus(m->points[one], m->points[other]);
  return sqrt(dot(chord, chord));
}

static void set_corner(mesh* m, int64_t corner, int64_t node)
{
  int64_t* own = &m->cells[corner / 3][corner % 3];
  if (*own != NONE)
  {
    int64_t* link = m->first_corner + *own;
    while (*link != corner)
      link = m->next_corner + *link;
    *link = m->next_corner[corner];
  }
  if ((*own = node) != NONE)
    m->next_corner[corner] = m->first_corner[node], m->first_corner[node] = corner;
}

/* Exchange the edit with what the mesh has, so that a second call undoes the first. */
static void toggle(mesh* m, edit* e)
{
  for (int i = 0; i < e->count; ++i)
    for (int corner = 0; corner < 3; ++corner)
    {
      const int64_t present = m->cells[e->cells[i]][corner];
      if (present != e->nodes[i][corner])
        set_corner(m, 3 * e->cells[i] + corner, e->nodes[i][corner]), e->nodes[i][corner] = present;
    }
  if (e->moved != NONE)
  {
    const point present = m->points[e->moved];
    m->points[e->moved] = e->place, e->place = present;
  }
}

/* The other triangle on a side, or NONE if that lies on a curve. */
static int64_t neighbour(const mesh* m, int64_t cell, int side)
{
  int64_t found = NONE;
  EACH_CORNER(m, m->cells[cell][side], corner)
    if (corner / 3 != cell && has_node(m->cells[corner / 3], m->cells[cell][(side + 1) % 3]))
    {
      if (!is_triangle(m, corner / 3))
        return NONE;
      found = corner / 3;
    }
  return found;
}

static inline int64_t third_node(const int64_t nodes[3], int64_t one, int64_t other)
{
  return nodes[0] + nodes[1] + nodes[2] - one - other;
}

static inline point normal_of(const mesh* m, int64_t a, int64_t b, int64_t c)
{
  const point u = minus(m->points[b], m->points[a]), v = minus(m->points[c], m->points[a]);
  return (point){{u.x[1] * v.x[2] - u.x[2] * v.x[1], u.x[2] * v.x[0] - u.x[0] * v.x[2],
                  u.x[0] * v.x[1] - u.x[1] * v.x[0]}};
}

/* The mean ratio, as in quality.py. */
static double quality_of(const mesh* m, int64_t cell)
{
  const int64_t* nodes = m->cells[cell];
  const point u = minus(m->points[nodes[1]], m->points[nodes[0]]);
  const point v = minus(m->points[nodes[2]], m->points[nodes[0]]);
  const point normal = normal_of(m, nodes[0], nodes[1], nodes[2]);
  return sqrt(3 * dot(normal, normal)) / (dot(u, u) + dot(v, v) - dot(u, v) + 1e-300);
}

/* Of the angle by which the surface turns across a side. It needs no orientation, which a Moebius strip lacks. */
static double bend_cosine(const mesh* m, int64_t cell, int side, int64_t other)
{
  const int64_t a = m->cells[cell][side], b = m->cells[cell][(side + 1) % 3];
  const point ours = normal_of(m, a, b, m->cells[cell][(side + 2) % 3]);
  const point theirs = normal_of(m, b, a, third_node(m->cells[other], a, b));
  return dot(ours, theirs) / (sqrt(dot(ours, ours) * dot(theirs, theirs)) + 1e-300);
}

/* 0 for a perfect cell or a flat edge, and large for a sliver or a fold. */
static inline double penalty(double merit) { return (1 - merit) / (merit + 1e-4); }

/* The energy sums the penalties of the cells' qualities and of their bends. */
static rating rated(const mesh* m, const edit* e)
{
  const double bend_weight = 3;
  rating r = {0, 0, 0, 1};
  for (int i = 0; i < e->count; ++i)
  {
    const int64_t cell = e->cells[i];
    if (!is_triangle(m, cell))
      continue;
    const double quality = quality_of(m, cell), own = penalty(quality);
    r.energy += own, r.worst = greater(own, r.worst), r.least_quality = lesser(quality, r.least_quality);
    for (int side = 0; side < 3; ++side)
    {
      const int64_t other = neighbour(m, cell, side);
      int is_counted = 0;
      for (int j = 0; j < i; ++j)
        is_counted |= e->cells[j] == other;
      if (is_counted)
        continue;
      r.longest = greater(length_of(m, m->cells[cell][side], m->cells[cell][(side + 1) % 3]), r.longest);
      if (other != NONE)
      {
        const double bend = bend_weight * penalty((1 + bend_cosine(m, cell, side, other)) / 2);
        r.energy += bend, r.worst = greater(bend, r.worst);
      }
    }
  }
  return r;
}

static inline double square_to_cell(const mesh* m, int64_t cell, point p)
{
  return on_cell(&(tree){.points = m->points, .cells = (const int64_t(*)[3])m->cells}, cell, p).square;
}

/* The greatest squared distance to the reference from a lattice on a triangle, if that is above `least`.
   The search ends once it passes `most`. */
static double error_from(mesh* m, int64_t cell, double least, double most)
{
  const int64_t* nodes = m->cells[cell];
  const point origin = m->points[nodes[0]];
  const point u = minus(m->points[nodes[1]], origin), v = minus(m->points[nodes[2]], origin);
  const double longest = sqrt(greater(greater(dot(u, u), dot(v, v)), dot(minus(u, v), minus(u, v))));
  const int count = (int)lesser(2 + longest / m->spacing, MOST_DIVISIONS);
  for (int i = 0; i <= count; ++i)
    for (int j = 0; i + j <= count && least <= most; ++j)
    {
      const point p = along(along(origin, (double)i / count, u), (double)j / count, v);
      if (on_cell(m->reference, m->guess, p).square > least)
      {
        const sample found = nearest(m->reference, p, m->guess, least);
        least = greater(found.square, least), m->guess = found.cell;
      }
    }
  return least;
}

static double error_of(mesh* m, int64_t cell)
{
  if (!m->errors[cell])
  {
    double error = m->tolerance * m->tolerance;
    for (int64_t i = m->first_sample[cell]; i != NONE; i = m->next_sample[i])
      error = greater(square_to_cell(m, cell, m->samples[i]), error);
    m->errors[cell] = error_from(m, cell, error, INFINITY);
  }
  return m->errors[cell];
}

static inline void keep_nearer(const mesh* m, int64_t cell, sample* best)
{
  const double square = is_triangle(m, cell) ? square_to_cell(m, cell, best->at) : INFINITY;
  if (square < best->square)
    best->square = square, best->cell = cell;
}

/* The edit's triangle that is nearest to a point, or the first within `enough`. If that is beyond `most`, those
   round its corners count too, since in a fold one layer may stand for another. */
static sample nearest_in(const mesh* m, const edit* e, int start, point p, double enough, double most)
{
  sample best = {p, INFINITY, 0, 0, NONE};
  for (int step = 0; step < e->count && best.square > enough; ++step)
    keep_nearer(m, e->cells[(start + step) % e->count], &best);
  for (int i = 0; i < e->count && best.square > most; ++i)
    for (int k = 0; k < 3 && is_triangle(m, e->cells[i]); ++k)
      EACH_CORNER(m, m->cells[e->cells[i]][k], corner)
        keep_nearer(m, corner / 3, &best);
  return best;
}

/* For an edit that is in place: if no squared distance either way is above `most`, record them all. */
static int stays_within(mesh* m, const edit* e, double most)
{
  double errors[MOST_CELLS];
  int64_t lists[MOST_CELLS];
  for (int i = 0; i < e->count; ++i)
    for (int64_t s = lists[i] = m->first_sample[e->cells[i]]; s != NONE; s = m->next_sample[s])
      if (!(nearest_in(m, e, i, m->samples[s], most, most).square <= most))
        return 0;
  for (int i = 0; i < e->count; ++i)
  {
    const double least = m->tolerance * m->tolerance;
    if ((errors[i] = is_triangle(m, e->cells[i]) ? error_from(m, e->cells[i], least, most) : 0) > most)
      return 0;
  }
  for (int i = 0; i < e->count; ++i)
    m->errors[e->cells[i]] = errors[i], m->first_sample[e->cells[i]] = NONE;
  for (int i = 0; i < e->count; ++i)
    for (int64_t s = lists[i], next; s != NONE; s = next)
    {
      const sample found = nearest_in(m, e, i, m->samples[s], 0, most);
      next = m->next_sample[s], m->next_sample[s] = m->first_sample[found.cell], m->first_sample[found.cell] = s;
      if (m->errors[found.cell])
        m->errors[found.cell] = greater(found.square, m->errors[found.cell]);
    }
  return 1;
}

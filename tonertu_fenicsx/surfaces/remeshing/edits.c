/* Sweeps of edge flips, half-edge collapses and vertex moves, for edits.py. */
#include "edits.h"

enum { ON_RIM = 1, FIXED = 2, CORNER = 4, FAR = 8 };
/* A cell of quality FAIR needs no mending, and not even a fold is worth one below DEGENERATE.
   An edit must lower the energy by GAIN, or the distance to the share NEARER. */
static const double FAIR = 0.3, DEGENERATE = 0.01, GAIN = 0.05, NEARER = 0.9;

/* For each node its flags, the bounds on its edges' lengths, and the last sweep that changed its cells.
   A sweep looks only at nodes that have changed `since` the last of its kind. */
typedef struct
{
  mesh* mesh;
  const int64_t* flags;
  const double *shortest, *longest;
  int64_t* changed;
  int64_t sweep, since, keeps_features;
  double poor, fold_cosine;
} rules;

/* Put each item at the head of its owner's list. */
void link_items(int64_t count, const int64_t* owners, int64_t* first, int64_t* next)
{
  for (int64_t i = 0; i < count; ++i)
    if (owners[i] != NONE)
      next[i] = first[owners[i]], first[owners[i]] = i;
}

static int is_bad(const rules* r, int64_t cell, double poor)
{
  if (cell == NONE || !is_triangle(r->mesh, cell))
    return 0;
  if (quality_of(r->mesh, cell) < poor)
    return 1;
  for (int side = 0; side < 3; ++side)
  {
    const int64_t other = neighbour(r->mesh, cell, side);
    if (other != NONE && bend_cosine(r->mesh, cell, side, other) < r->fold_cosine)
      return 1;
  }
  return 0;
}

/* Why an edit is tried: it may improve cells, remove a short edge, or bring the mesh nearer. */
typedef struct { int is_bad, is_short, is_far; } motive;
typedef struct { int is_wanted, must_near; double change; } verdict;

static verdict judged(const rules* r, edit* e, motive why, double longest)
{
  const rating before = rated(r->mesh, e);
  toggle(r->mesh, e);
  const rating after = rated(r->mesh, e);
  toggle(r->mesh, e);
  /* Mending a cell that is less than fair may lengthen an edge a little. */
  const int fits = after.longest <= greater(longest, before.longest * (before.worst > penalty(FAIR) ? 1.1 : 1));
  const int is_fair = after.worst <= greater(before.worst, penalty(FAIR))
                      && after.least_quality >= lesser(before.least_quality, DEGENERATE);
  const int helps = is_fair && ((why.is_bad && after.energy < before.energy - GAIN) || why.is_short);
  return (verdict){fits && (helps || (is_fair && why.is_far)), !helps, after.energy - before.energy};
}

/* No edit takes the mesh beyond the tolerance, or if it is there already, farther. */
static int made(const rules* r, edit* e, verdict v)
{
  mesh* m = r->mesh;
  if (!v.is_wanted)
    return 0;
  const double least = m->tolerance * m->tolerance;
  double most = least;
  for (int i = 0; i < e->count; ++i)
    if (is_triangle(m, e->cells[i]))
      most = greater(error_of(m, e->cells[i]), most);
  if (v.must_near && most == least)
    return 0;
  toggle(m, e);
  if (!stays_within(m, e, v.must_near ? greater(NEARER * NEARER * most, least) : most))
    return toggle(m, e), 0;
  for (int i = 0; i < e->count; ++i)
    for (int corner = 0; corner < 3; ++corner)
      if (e->nodes[i][corner] != NONE)
        r->changed[e->nodes[i][corner]] = r->sweep;
  return 1;
}

static int cells_on_edge(const mesh* m, int64_t one, int64_t other)
{
  int count = 0;
  EACH_CORNER(m, one, corner)
    count += is_triangle(m, corner / 3) && has_node(m->cells[corner / 3], other);
  return count;
}

/* Start an edit of all the cells at a node, unless they are too many. */
static int fan_of(const mesh* m, int64_t node, edit* e)
{
  e->count = 0, e->moved = NONE;
  EACH_CORNER(m, node, corner)
  {
    if (e->count == MOST_CELLS)
      return 0;
    for (int i = 0; i < 3; ++i)
      e->nodes[e->count][i] = m->cells[corner / 3][i];
    e->cells[e->count++] = corner / 3;
  }
  return e->count;
}

static int flip(const rules* r, int64_t cell, int side, int64_t other)
{
  const mesh* m = r->mesh;
  if (other == NONE)
    return 0;
  const int64_t a = m->cells[cell][side], b = m->cells[cell][(side + 1) % 3];
  const int64_t c = m->cells[cell][(side + 2) % 3], d = third_node(m->cells[other], a, b);
  const motive why = {is_bad(r, cell, r->poor) || is_bad(r, other, r->poor), 0,
                      (r->flags[a] | r->flags[b]) & FAR};
  if (!(why.is_bad || why.is_far) || cells_on_edge(m, c, d))
    return 0;
  edit e;
  e.count = 2, e.moved = NONE, e.cells[0] = cell, e.cells[1] = other;
  e.nodes[0][0] = e.nodes[1][2] = c, e.nodes[0][2] = e.nodes[1][0] = d, e.nodes[0][1] = a, e.nodes[1][1] = b;
  return made(r, &e, judged(r, &e, why, r->longest[a]));
}

/* The link condition: the ends share no neighbours but the tips of the edge's own triangles. */
static int keeps_topology(const mesh* m, int64_t gone, int64_t kept)
{
  int triangles = 0;
  EACH_CORNER(m, kept, corner)
    triangles += is_triangle(m, corner / 3);
  EACH_CORNER(m, gone, corner)
  {
    const int64_t* nodes = m->cells[corner / 3];
    triangles += is_triangle(m, corner / 3);
    for (int i = 0; i < 3 && is_triangle(m, corner / 3) && !has_node(nodes, kept); ++i)
    {
      int is_tip = nodes[i] == gone;
      EACH_CORNER(m, gone, own)
        is_tip |= has_node(m->cells[own / 3], kept) && has_node(m->cells[own / 3], nodes[i]);
      if (!is_tip && cells_on_edge(m, nodes[i], kept))
        return 0;
    }
  }
  /* A tetrahedron and a lone triangle pass it too. */
  return triangles > (cells_on_edge(m, gone, kept) == 2 ? 6 : 2);
}

/* How far the curves through a node move when it merges into another, and whether it leaves them. */
static double curve_move(const mesh* m, int64_t gone, int64_t kept, int* leaves)
{
  int64_t ends[2], count = 0;
  EACH_CORNER(m, gone, corner)
    if (!is_triangle(m, corner / 3) && count++ < 2)
      ends[count - 1] = m->cells[corner / 3][1 - corner % 3];
  *leaves = count && (count != 2 || (ends[0] != kept && ends[1] != kept));
  if (!count || *leaves)
    return count ? length_of(m, gone, kept) : 0;
  const int64_t chord[1][3] = {{ends[0], ends[1], ends[1]}};
  return sqrt(on_cell(&(tree){.points = m->points, .cells = chord}, 0, m->points[gone]).square);
}

static verdict merging(const rules* r, int64_t gone, int64_t kept, motive why, edit* e)
{
  const mesh* m = r->mesh;
  int leaves;
  const double move = curve_move(m, gone, kept, &leaves) / m->tolerance;
  const int blunts = (leaves || r->flags[gone] & CORNER) && !(r->flags[kept] & CORNER);
  const int is_held = r->flags[gone] & FIXED || (r->flags[gone] & ON_RIM && cells_on_edge(m, gone, kept) != 1);
  if (is_held || move > 1 || (blunts && r->keeps_features) || !fan_of(m, gone, e) || !keeps_topology(m, gone, kept))
    return (verdict){0, 0, INFINITY};
  for (int i = 0; i < e->count; ++i)
  {
    const int vanishes = has_node(e->nodes[i], kept);
    for (int corner = 0; corner < 3; ++corner)
      e->nodes[i][corner] = vanishes ? NONE : e->nodes[i][corner] == gone ? kept : e->nodes[i][corner];
  }
  verdict v = judged(r, e, why, r->longest[gone]);
  /* Keeping the curves comes before any gain in quality. */
  v.change += 1e6 * move;
  return v;
}

static int collapse(const rules* r, int64_t cell, int side, int64_t other)
{
  const int64_t a = r->mesh->cells[cell][side], b = r->mesh->cells[cell][(side + 1) % 3];
  /* Waiting for the next sweep coarsens the mesh evenly. */
  if (r->changed[a] == r->sweep && r->changed[b] == r->sweep)
    return 0;
  const double poor = lesser(r->poor, FAIR);
  const motive why = {is_bad(r, cell, poor) || is_bad(r, other, poor),
                      length_of(r->mesh, a, b) < lesser(r->shortest[a], r->shortest[b]),
                      (r->flags[a] | r->flags[b]) & FAR};
  if (!(why.is_bad || why.is_short || why.is_far))
    return 0;
  edit edits[2];
  const verdict verdicts[2] = {merging(r, a, b, why, edits), merging(r, b, a, why, edits + 1)};
  const int first = verdicts[1].change < verdicts[0].change;
  return made(r, edits + first, verdicts[first]) || made(r, edits + !first, verdicts[!first]);
}

static int64_t sweep_edges(const rules* r, int (*attempt)(const rules*, int64_t, int, int64_t))
{
  const mesh* m = r->mesh;
  int64_t count = 0;
  for (int64_t cell = 0; cell < m->triangle_count; ++cell)
    for (int side = 0; side < 3 && is_triangle(m, cell); ++side)
      if (r->changed[m->cells[cell][side]] >= r->since && r->changed[m->cells[cell][(side + 1) % 3]] >= r->since)
      {
        const int64_t other = neighbour(m, cell, side);
        count += other < cell && attempt(r, cell, side, other);
      }
  return count;
}

int64_t flip_edges(const rules* r) { return sweep_edges(r, flip); }
int64_t collapse_edges(const rules* r) { return sweep_edges(r, collapse); }

int64_t move_nodes(const rules* r, int64_t node_count, const int64_t* nodes, const point* places)
{
  int64_t count = 0;
  for (int64_t i = 0; i < node_count; ++i)
  {
    edit e;
    motive why = {0, 0, r->flags[nodes[i]] & FAR};
    const int cell_count = fan_of(r->mesh, nodes[i], &e);
    for (int j = 0; j < cell_count && !why.is_bad; ++j)
      why.is_bad = is_bad(r, e.cells[j], r->poor);
    e.moved = nodes[i], e.place = places[i];
    if (cell_count && (why.is_bad || why.is_far))
      count += made(r, &e, judged(r, &e, why, r->longest[nodes[i]]));
  }
  return count;
}

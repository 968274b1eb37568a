/* Building a tree of boxes, and the distances that distance.py asks of it. */
#include "box_tree.h"

typedef struct { point middle; int64_t cell; } item;

static const box EMPTY = {{{INFINITY, INFINITY, INFINITY}}, {{-INFINITY, -INFINITY, -INFINITY}}};

static inline void widen(box* around, point low, point high)
{
  for (int i = 0; i < 3; ++i)
  {
    around->low.x[i] = lesser(low.x[i], around->low.x[i]);
    around->high.x[i] = greater(high.x[i], around->high.x[i]);
  }
}

/* Hoare's selection: no item before `split` lies beyond any from it on. */
static void select_at(item* items, int64_t first, int64_t last, int64_t split, int axis)
{
  while (first < last)
  {
    const double pivot = items[split].middle.x[axis];
    int64_t i = first, j = last;
    while (i <= j)
    {
      while (items[i].middle.x[axis] < pivot)
        ++i;
      while (items[j].middle.x[axis] > pivot)
        --j;
      if (i <= j)
      {
        const item kept = items[i];
        items[i++] = items[j];
        items[j--] = kept;
      }
    }
    first = j < split ? i : first;
    last = split < i ? j : last;
  }
}

static void sort_into_leaves(const tree* t, item* items, int64_t leaf, int64_t leaves)
{
  if (leaves == 1)
    return;
  const int64_t first = first_cell(t, leaf), end = first_cell(t, leaf + leaves);
  box around = EMPTY;
  for (int64_t i = first; i < end; ++i)
    widen(&around, items[i].middle, items[i].middle);
  const point extent = minus(around.high, around.low);
  int axis = extent.x[1] > extent.x[0];
  axis = extent.x[2] > extent.x[axis] ? 2 : axis;
  select_at(items, first, end - 1, first_cell(t, leaf + leaves / 2), axis);
  sort_into_leaves(t, items, leaf, leaves / 2);
  sort_into_leaves(t, items, leaf + leaves / 2, leaves / 2);
}

/* Put the cells in the order of the leaves, each split being at the median of the longest axis. */
void sort_cells(const tree* t, item* items)
{
  for (int64_t cell = 0; cell < t->cell_count; ++cell)
  {
    const int64_t* nodes = t->cells[cell];
    const point sum = along(along(t->points[nodes[0]], 1, t->points[nodes[1]]), 1, t->points[nodes[2]]);
    items[cell] = (item){sum, cell};
  }
  sort_into_leaves(t, items, 0, t->leaf_count);
}

void fit_boxes(const tree* t)
{
  for (int64_t node = 2 * t->leaf_count - 1; node > 0; --node)
  {
    box around = EMPTY;
    const int64_t leaf = node - t->leaf_count;
    if (leaf < 0)
      for (int64_t child = 2 * node; child < 2 * node + 2; ++child)
        widen(&around, t->boxes[child].low, t->boxes[child].high);
    else
      for (int64_t cell = first_cell(t, leaf); cell < first_cell(t, leaf + 1); ++cell)
        for (int corner = 0; corner < 3; ++corner)
          widen(&around, t->points[t->cells[cell][corner]], t->points[t->cells[cell][corner]]);
    t->boxes[node] = around;
  }
}

void find_nearest(const tree* t, int64_t count, const point* points, sample* found)
{
  for (int64_t i = 0; i < count; ++i)
  {
    found[i] = (sample){points[i], INFINITY, 0, 0, 0};
    search(t, 1, found + i);
  }
}

/* The distance to one cell is convex, so over a triangle it is greatest at a corner. */
static int is_within(const tree* t, const sample* corners[3], double limit)
{
  for (int i = 0; i < 3; ++i)
  {
    const int64_t cell = corners[i]->cell;
    const sample *one = corners[(i + 1) % 3], *other = corners[(i + 2) % 3];
    if ((one->cell == cell || on_cell(t, cell, one->at).square <= limit * limit)
        && (other->cell == cell || on_cell(t, cell, other->at).square <= limit * limit))
      return 1;
  }
  return 0;
}

/* Triangles are bisected until no longer than `spacing`, and then until a sample is beyond `enough` or no point
   can be beyond `limit`. The farthest sample of each such piece is listed, if it is beyond `listed`. */
typedef struct
{
  double spacing, listed, enough, limit, greatest;
  int64_t room, count;
} survey;

static inline int longest_side(const sample* corners[3], double* square)
{
  int side = 0;
  *square = 0;
  for (int i = 0; i < 3; ++i)
  {
    const point edge = minus(corners[(i + 1) % 3]->at, corners[i]->at);
    if (dot(edge, edge) > *square)
      *square = dot(edge, edge), side = i;
  }
  return side;
}

/* `worst` belongs to the piece that this triangle is in, and is null while it is too long to be in one. */
static void bisect(const tree* t, const sample* corners[3], survey* s, sample* list, sample* worst)
{
  double square, farthest = 0;
  const int side = longest_side(corners, &square);
  if (!worst && !(square > s->spacing * s->spacing))
  {
    sample own = *corners[0];
    bisect(t, corners, s, list, &own);
    s->greatest = greater(own.square, s->greatest);
    if (own.square > s->listed * s->listed && s->count++ < s->room)
      list[s->count - 1] = own;
    return;
  }
  if (worst)
  {
    for (int i = 0; i < 3; ++i)
    {
      farthest = greater(corners[i]->square, farthest);
      if (corners[i]->square > worst->square)
        *worst = *corners[i];
    }
    /* No point is farther from every corner than the longest edge over the root of three. */
    if (worst->square > s->enough * s->enough || !(sqrt(farthest) + sqrt(square / 3) > s->limit)
        || is_within(t, corners, s->limit))
      return;
  }
  const sample *start = corners[side], *end = corners[(side + 1) % 3], *tip = corners[(side + 2) % 3];
  const sample middle = nearest(t, along(start->at, 0.5, minus(end->at, start->at)), start->cell, 0);
  bisect(t, (const sample*[3]){start, &middle, tip}, s, list, worst);
  bisect(t, (const sample*[3]){&middle, end, tip}, s, list, worst);
}

/* `at_nodes` is room for a sample at each point, and starts as zeros. */
void find_farthest(const tree* t, int64_t count, const point* points, const int64_t (*triangles)[3], survey* s,
                   sample* at_nodes, sample* list, double* greatest)
{
  int64_t guess = 0;
  for (int64_t i = 0; i < count; ++i)
  {
    const sample* corners[3];
    for (int corner = 0; corner < 3; ++corner)
    {
      sample* known = at_nodes + triangles[i][corner];
      if (known->u >= 0)
        *known = nearest(t, points[triangles[i][corner]], guess, 0), known->u = -1;
      corners[corner] = known, guess = known->cell;
    }
    s->greatest = 0;
    bisect(t, corners, s, list, 0);
    greatest[i] = sqrt(s->greatest);
  }
}

/* The pattern of a matrix of 2 by 2 blocks. */
#include "blocks.h"

/* For each row, the places in `cell_blocks` that name it. `starts` comes zeroed, with rows + 3 entries. */
void list_places(const Layout* layout, int32_t* starts, int32_t* places)
{
  const int64_t count = layout->cells * layout->width;
  for (int64_t place = 0; place < count; ++place)
    ++starts[layout->cell_blocks[place] + 2];
  for (int64_t row = 0; row <= layout->rows; ++row)
    starts[row + 2] += starts[row + 1];
  for (int64_t place = 0; place < count; ++place)
    places[starts[layout->cell_blocks[place] + 1]++] = place;
}

/* Visit the columns in order, and append each to the rows that share a cell with it, so that rows come out
   sorted. `ends` counts each half row's entries; if it comes as a copy of their `beginnings`, `columns` and
   the cells' `offsets` are filled as well. `seen` comes full of -1. */
void append_columns(const Layout* layout, const int32_t* starts, const int32_t* places, int32_t* seen,
                    const int32_t* beginnings, int32_t* ends, int32_t* columns, uint8_t* offsets)
{
  const int32_t rows = layout->rows, width = layout->width, interior = layout->interior;
  for (int32_t column = 0; column < rows; ++column)
    for (int32_t k = starts[column]; k < starts[column + 1]; ++k)
    {
      const int32_t within = places[k] % width, first = places[k] - within;
      for (int32_t place = first; place < first + width; ++place)
      {
        const int32_t row = layout->cell_blocks[place];
        if (row == rows)
          continue;
        const int32_t half = row + rows * ((column >= row) | (column >= interior));
        const int32_t slot = (ends[half] += seen[row] != column) - 1;
        seen[row] = column;
        if (columns)
        {
          const int32_t offset = slot - beginnings[half];
          columns[slot] = column;
          offsets[(int64_t)place * width + within] = offset < UINT8_MAX ? offset : UINT8_MAX;
        }
      }
    }
}

/* The slot of each of some blocks, which must be in the pattern. */
void find_slots(const Layout* layout, const int32_t* starts, const int32_t* columns, int64_t count,
                const int32_t* wanted_rows, const int32_t* wanted_columns, int32_t* slots)
{
  for (int64_t k = 0; k < count; ++k)
  {
    const int32_t row = wanted_rows[k], column = wanted_columns[k];
    const int64_t half = row + layout->rows * (column >= row || column >= layout->interior);
    for (slots[k] = starts[half]; columns[slots[k]] < column; ++slots[k])
      ;
  }
}

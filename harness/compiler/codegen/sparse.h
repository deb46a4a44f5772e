/* Sparse patterns, for the binding. They are in each library, so that a full cache needs no
   compiler. Only `transfer` runs at each iteration, and none gains from long optimisation. */
#ifdef __clang__
#define BRIEF
#else
#define BRIEF __attribute__((optimize("O1")))
#endif

/* List, for each column, the entities that have it. `ends` counts up from the start of each list.
   The entities are those with these `ni` rows and `nj` columns; they are known by where their
   rows start in the array of all rows, from `first` on, and by how many they have. */
BRIEF long list_entities(long entities, long ni, long first, long nj, const int *columns,
                         long *ends, long *lists)
{
  for (long e = 0; e < entities; e++)
    for (long j = 0; j < nj; j++) lists[ends[*columns++]++] = (first + e * ni) << 20 | ni;
  return 0;
}

/* Go through the columns in order, and append each to the rows that it meets, which so come out
   sorted. `ends` counts up in each row. With no `indices`, it only counts. */
BRIEF long fill_rows(long columns, const long *list_ends, const long *lists, const int *rows,
                     int *last, int *ends, int *indices)
{
  for (long column = 0, k = 0; column < columns; column++)
    for (; k < list_ends[column]; k++)
      for (const int *row = rows + (lists[k] >> 20), *end = row + (lists[k] & 0xfffff); row < end;
           row++) {
        const int is_new = last[*row] != column;
        last[*row] = column, ends[*row] += is_new;
        if (indices) indices[ends[*row] - 1] = column;
      }
  return 0;
}

/* The last place in a sorted row that is not beyond `column`. */
#define BISECT(at, indptr, indices, row, column)                                       \
  int at = (indptr)[row];                                                              \
  for (int n = (indptr)[(row) + 1] - at; n > 1; n -= n >> 1)                           \
    at += -((indices)[at + (n >> 1)] <= (column)) & (n >> 1)

/* Where each entry of each cell matrix lies among the values of a CSR matrix with sorted rows.
   Returns the number of entries that the pattern lacks. */
BRIEF long locate(long batches, long ni, const int *rows, long row_shift, long nj, const int *cols,
                  long column_shift, const int *indptr, const int *indices, int *out)
{
  long missing = 0;
  for (long b = 0; b < batches; b++, rows += ni * W, cols += nj * W)
    UNROLL(1) LANES for (long i = 0; i < ni; i++)
      for (long j = 0, row = rows[i * W + l] + row_shift; j < nj; j++) {
        const int column = cols[j * W + l] + column_shift;
        BISECT(at, indptr, indices, row, column);
        missing += indices[at] != column;
        *out++ = at;
      }
  return missing;
}

/* Where the entries of our CSR matrix lie in one of PETSc's. `rows` and `columns` translate our
   numbers to its own, and are negative for those that it does not have. Entries that it has get
   their place in `out`, and are counted. */
BRIEF long match(long count, const int *indptr, const int *indices, const int *rows,
                 const int *columns, const int *its_indptr, const int *its_indices, int *out)
{
  long found = 0;
  for (long i = 0; i < count; i++)
    if (rows[i] >= 0 && its_indptr[rows[i]] < its_indptr[rows[i] + 1])
      for (long k = indptr[i]; k < indptr[i + 1]; k++) {
        const int column = columns[indices[k]];
        if (column < 0) continue;
        BISECT(at, its_indptr, its_indices, rows[i], column);
        if (its_indices[at] == column) out[k] = at, found++;
      }
  return found;
}

/* target[to[k]] += values[from[k]]. With no `from`, that is values[k], unless to[k] < 0. */
BRIEF long transfer(long count, const int *from, const int *to, const double *values, double *target)
{
  for (long k = 0; k < count; k++)
    if (to[k] >= 0) target[to[k]] += values[from ? from[k] : k];
  return 0;
}

// Row i holds cell i's coefficients of 1, x, x^2 and so on.
vector polynomial(data matrix table, vector x) {
  int K = cols(table);
  vector[rows(x)] value = table[ : , K];
  for (k in 1 : (K - 1)) {
    value = value .* x + table[ : , K - k];
  }
  return value;
}

// Near zero it is the identity; it never leaves (-1, 1), so no polynomial runs away.
vector bounded(vector x) {
  return x ./ sqrt(1 + square(x));
}

// `slots` is a units-by-groups table of cells; `used` masks it.
matrix as_table(vector x, data array[] int slots, data matrix used) {
  return to_matrix(x[slots], rows(used), cols(used)) .* used;
}

// Sums over each unit's cells.
vector by_unit(vector x, data array[] int slots, data matrix used) {
  return as_table(x, slots, used) * rep_vector(1, cols(used));
}

// Near zero it is the identity; it never leaves (-1, 1), so no polynomial runs away.
vector bounded(vector x) {
  return x ./ sqrt(1 + square(x));
}

// Its derivative, where its value is x.
vector bounded_slope(vector x) {
  vector[rows(x)] room = 1 - square(x);
  return room .* sqrt(room);
}

// Row i holds 1, x[i], x[i]^2 and so on.
matrix powers(vector x, data int count) {
  matrix[rows(x), count] found;
  vector[rows(x)] power = rep_vector(1, rows(x));
  for (k in 1 : count) {
    found[ : , k] = power;
    power = power .* x;
  }
  return found;
}

// Row i of `table` holds cell i's coefficients of 1, x, x^2 and so on.
vector polynomial(matrix table, vector x) {
  int K = cols(table);
  vector[rows(x)] value = table[ : , K];
  for (k in 1 : (K - 1)) {
    value = value .* x + table[ : , K - k];
  }
  return value;
}

// Its derivative in x.
vector slope(matrix table, vector x) {
  int K = cols(table);
  vector[rows(x)] value = (K - 1) * table[ : , K];
  for (k in 1 : (K - 2)) {
    value = value .* x + (K - k - 1) * table[ : , K - k];
  }
  return value;
}

// A surface's coefficients of 1, y, y^2 and so on, given the powers of x.
matrix section(data array[] matrix surface, matrix xs) {
  matrix[rows(xs), size(surface)] found;
  for (k in 1 : size(surface)) {
    found[ : , k] = rows_dot_product(surface[k], xs);
  }
  return found;
}

// `slots` is a units-by-groups table of cells; `used` masks it.
matrix as_table(vector x, data array[] int slots, data matrix used) {
  return to_matrix(x[slots], rows(used), cols(used)) .* used;
}

// Sums over each unit's cells.
vector by_unit(vector x, data array[] int slots, data matrix used) {
  return as_table(x, slots, used) * rep_vector(1, cols(used));
}

// As diag_pre_multiply, for which stanli would form the whole diagonal matrix.
matrix scaled_rows(vector scale, matrix table) {
  return rep_matrix(scale, cols(table)) .* table;
}

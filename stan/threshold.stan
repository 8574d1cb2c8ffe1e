// The threshold test, every variant. A cell is one group in one unit, and has three numbers:
//   risk   logit of the mean risk phi    design * coefficients + the unit's effect
//   shape  log lambda, or log delta      likewise
//   cut    where searching starts        normal about its group's mean
// The model block is the whole model. The rest changes coordinates so that the posterior is close to
// a standard normal, which alters the sampler's speed and nothing else (see docs/stan.md).
functions {
  #include threshold_rates.stanfunctions

  // Row i holds cell i's coefficients; columns first to last multiply 1, x, x^2 and so on.
  vector polynomial(data matrix table, data int first, data int last, vector x) {
    vector[rows(x)] value = table[ : , last];
    for (k in 1 : (last - first)) {
      value = value .* x + table[ : , last - k];
    }
    return value;
  }

  // Near zero it is the identity; it never leaves (-1, 1), so no polynomial runs away.
  vector bounded(vector x) {
    return x ./ sqrt(1 + square(x));
  }

  // Sums over each unit's cells. `slots` is a units-by-groups table of cells; `used` masks it.
  vector by_unit(vector x, data array[] int slots, data matrix used) {
    return (to_matrix(x[slots], rows(used), cols(used)) .* used) * rep_vector(1, cols(used));
  }
}
data {
  int<lower=1> N; // cells
  int<lower=1> D; // units
  int<lower=1> R; // groups
  array[N] int<lower=1, upper=D> unit;
  array[N] int<lower=1, upper=R> group;
  array[N] int<lower=0> stops;
  array[N] int<lower=0> searches;
  array[N] int<lower=0> hits;

  // The variant. Pairs are for risk, then shape.
  int<lower=0, upper=1> is_beta;
  int<lower=1> P;
  matrix[N, P] design;
  array[2] vector[P] coefficient_mean;
  array[2] vector<lower=0>[P] coefficient_sd;
  int<lower=0, upper=R> T; // means of the cut: one per group, or none, which fixes them at zero
  real cut_mean_mean;
  real<lower=0> cut_mean_sd;
  int<lower=1, upper=R> S; // standard deviations of the cut: one per group, or one
  real<lower=0> cut_sd_scale;
  vector<lower=0, upper=1>[D] has_effect; // a pinned unit's effect is drawn but reaches no cell
  vector<lower=0>[2] unit_scale; // the effects' standard deviation, or with U = 2 its prior's scale
  // With U = 2 the effects have an estimated mean and spread. They are measured from that mean, so
  // the reference unit's effect is minus the mean, and group coefficients are shifted to match.
  int<lower=0, upper=2> U;
  vector<lower=0, upper=1>[D] is_reference;
  real<lower=0> unit_mean_sd;

  // The coordinates. Two surfaces over a cell's shape x and risk y stand in for its likelihood:
  //   miss  how many standard errors its hit rate is off, once the cut gives its search rate
  //   gap   how far that cut lies below a ceiling, tabulated in logs
  // Each is cubic(x) + y (quadratic(x) + y constant) in columns 1-8, and its slope in shape is
  // linear(x) + y constant in columns 9-11.
  int<lower=1> depth;
  array[D * R] int<lower=1, upper=N> slots;
  matrix[D, R] used;
  vector[N] risk_centre;
  vector[N] shape_centre;
  vector<lower=0>[N] per_risk;
  vector<lower=0>[N] per_shape;
  vector[D] risk_effect_centre;
  vector[D] shape_effect_centre;
  matrix[N, 11] miss_table;
  matrix[N, 11] gap_table;
  vector[N] ceiling;
  // The log variance that the counts allow the cut: quadratic(x) + y linear(x).
  matrix[N, 5] noise_table;
  matrix[P, N] risk_follows;
  matrix[T, N] cut_follows;
  real<lower=0> knee; // standard deviations are softplus functions: linear above the knee
  vector[2 * P + T + S + U] centre;
  matrix[2 * P + T + S + U, 2 * P + T + S + U] spread;
}
transformed data {
  int G = 2 * P + T + S + U;
  vector[N] cell_has_effect = has_effect[unit];
  vector[N] risk_offset = cell_has_effect .* risk_effect_centre[unit] - risk_centre;
  vector[N] shape_offset = cell_has_effect .* shape_effect_centre[unit] - shape_centre;
  vector[N] gap_centre = exp(gap_table[ : , 1]);
  array[N] int sd_index = S == 1 ? rep_array(1, N) : group;
}
parameters {
  vector[G] shared_raw;
  vector[D] shape_raw;
  vector[D] risk_raw;
  vector[N] cut_raw;
}
transformed parameters {
  vector[G] shared = centre + spread * shared_raw;
  vector[S + U] sds = knee * log1p_exp(shared[(2 * P + T + 1) : G] / knee);
  vector[P] shape_coefficient = shared[(P + 1) : (2 * P)];
  vector[P] risk_coefficient;
  vector[R] cut_mean = rep_vector(0, R);
  vector[D] risk_effect;
  vector[D] shape_effect;
  vector[D] risk_effect_sd = rep_vector(unit_scale[1], D);
  vector[D] shape_effect_sd = rep_vector(unit_scale[2], D);
  vector[D] risk_total; // precisions of the effects, given what precedes them
  vector[D] shape_total;
  vector[D] lean;
  vector[N] risk;
  vector[N] shape;
  vector[N] cut;
  vector[2 * N] rates;
  real log_jacobian = sum(log_inv_logit(shared[(2 * P + T + 1) : G] / knee));
  {
    // 1. Shared parameters, bent so that the rates stay fitted as the shape coefficients move.
    vector[N] shared_shape = design * shape_coefficient;
    vector[N] x = bounded((shared_shape + shape_offset) .* per_shape);
    vector[N] miss_level = polynomial(miss_table, 1, 4, x);
    risk_coefficient = shared[1 : P] + risk_follows * (miss_table[ : , 1] - miss_level);
    vector[N] shared_risk = design * risk_coefficient;
    vector[N] risk_moved = shared_risk + risk_offset;
    vector[N] y = bounded(risk_moved .* per_risk);
    vector[N] miss_tilt = polynomial(miss_table, 5, 7, x) + y .* miss_table[ : , 8];
    vector[N] gap_tilt = polynomial(gap_table, 5, 7, x) + y .* gap_table[ : , 8];
    vector[N] miss = miss_level + y .* miss_tilt;
    vector[N] gap = exp(polynomial(gap_table, 1, 4, x) + y .* gap_tilt);
    if (T > 0) {
      cut_mean = shared[(2 * P + 1) : (2 * P + T)] + cut_follows * (gap_centre - gap);
    }
    vector[D] risk_pull = rep_vector(0, D);
    vector[D] shape_pull = rep_vector(0, D);
    vector[D] risk_hold = rep_vector(0, D);
    vector[D] shape_hold = rep_vector(0, D);
    if (U > 0) {
      risk_effect_sd = sds[S + 1] * (1 - is_reference) + unit_mean_sd * is_reference;
      shape_effect_sd = sds[S + 2] * (1 - is_reference) + unit_mean_sd * is_reference;
      risk_pull = sum((coefficient_mean[1] - risk_coefficient) ./ square(coefficient_sd[1])) * is_reference;
      shape_pull = sum((coefficient_mean[2] - shape_coefficient) ./ square(coefficient_sd[2])) * is_reference;
      risk_hold = sum(inv_square(coefficient_sd[1])) * is_reference;
      shape_hold = sum(inv_square(coefficient_sd[2])) * is_reference;
    }
    risk_hold += inv_square(risk_effect_sd);
    shape_hold += inv_square(shape_effect_sd);
    risk_pull -= risk_hold .* risk_effect_centre;
    shape_pull -= shape_hold .* shape_effect_centre;
    vector[N] prior_cut = cut_mean[group];
    vector[N] prior_variance = square(sds)[sd_index];
    vector[N] headroom = ceiling - prior_cut;

    // 2. Each unit's shape effect given the shared parameters: one Gauss-Newton step, plus noise.
    vector[N] weight = 1 ./ (prior_variance + exp(polynomial(noise_table, 1, 3, x) + y .* noise_table[ : , 4]));
    vector[N] miss_by_risk = (miss_tilt + y .* miss_table[ : , 8]) .* per_risk;
    vector[N] gap_by_risk = gap .* (gap_tilt + y .* gap_table[ : , 8]) .* per_risk;
    vector[N] miss_by_shape = polynomial(miss_table, 9, 10, x) + y .* miss_table[ : , 11];
    vector[N] gap_by_shape = gap .* (polynomial(gap_table, 9, 10, x) + y .* gap_table[ : , 11]);
    vector[N] risk_weight = weight .* gap_by_risk;
    vector[N] shape_weight = weight .* gap_by_shape;
    vector[N] excess = headroom - gap;
    risk_total = risk_hold + by_unit(square(miss_by_risk) + risk_weight .* gap_by_risk, slots, used);
    vector[D] risk_score = risk_pull + by_unit(risk_weight .* excess - miss_by_risk .* miss, slots, used);
    vector[D] coupling = by_unit(miss_by_risk .* miss_by_shape + risk_weight .* gap_by_shape, slots, used);
    lean = coupling ./ risk_total;
    shape_total = shape_hold - lean .* coupling
                  + by_unit(square(miss_by_shape) + shape_weight .* gap_by_shape, slots, used);
    vector[D] shape_score = shape_pull - lean .* risk_score
                            + by_unit(shape_weight .* excess - miss_by_shape .* miss, slots, used);
    vector[D] shape_step = (shape_score + sqrt(shape_total) .* shape_raw) ./ shape_total;
    shape_effect = shape_effect_centre + shape_step;
    shape = shared_shape + cell_has_effect .* shape_effect[unit];

    // 3. Its risk effect given the shapes too: a second step, from where the first one pointed.
    vector[D] risk_step = risk_score ./ risk_total - lean .* shape_step;
    x = bounded((shape - shape_centre) .* per_shape);
    y = bounded((risk_moved + cell_has_effect .* risk_step[unit]) .* per_risk);
    vector[N] gap_level = polynomial(gap_table, 1, 4, x);
    vector[N] gap_slope = polynomial(gap_table, 5, 7, x);
    miss_tilt = polynomial(miss_table, 5, 7, x) + y .* miss_table[ : , 8];
    gap_tilt = gap_slope + y .* gap_table[ : , 8];
    miss = polynomial(miss_table, 1, 4, x) + y .* miss_tilt;
    gap = exp(gap_level + y .* gap_tilt);
    vector[N] noise_level = polynomial(noise_table, 1, 3, x);
    vector[N] noise_slope = polynomial(noise_table, 4, 5, x);
    weight = 1 ./ (prior_variance + exp(noise_level + y .* noise_slope));
    miss_by_risk = (miss_tilt + y .* miss_table[ : , 8]) .* per_risk;
    gap_by_risk = gap .* (gap_tilt + y .* gap_table[ : , 8]) .* per_risk;
    risk_weight = weight .* gap_by_risk;
    risk_total = risk_hold + by_unit(square(miss_by_risk) + risk_weight .* gap_by_risk, slots, used);
    risk_score = risk_pull - risk_hold .* risk_step
                 + by_unit(risk_weight .* (headroom - gap) - miss_by_risk .* miss, slots, used);
    risk_effect = risk_effect_centre + risk_step + (risk_score + sqrt(risk_total) .* risk_raw) ./ risk_total;
    risk = shared_risk + cell_has_effect .* risk_effect[unit];

    // 4. Each cut, between its prior and the quantile that gives the observed search rate.
    y = bounded((risk - risk_centre) .* per_risk);
    gap = exp(gap_level + y .* (gap_slope + y .* gap_table[ : , 8]));
    vector[N] noise_variance = exp(noise_level + y .* noise_slope);
    vector[N] trust = prior_variance ./ (prior_variance + noise_variance);
    vector[N] cut_scale = sqrt(trust .* noise_variance);
    cut = prior_cut + trust .* (headroom - gap) + cut_scale .* cut_raw;
    log_jacobian += sum(log(cut_scale)) - 0.5 * sum(log(shape_total .* risk_total));
  }
  if (is_beta) {
    rates = beta_rates(risk, shape, cut, depth);
  } else {
    rates = normal_rates(risk, shape, cut);
  }
}
model {
  if (U > 0) {
    risk_coefficient + dot_product(is_reference, risk_effect) ~ normal(coefficient_mean[1], coefficient_sd[1]);
    shape_coefficient + dot_product(is_reference, shape_effect) ~ normal(coefficient_mean[2], coefficient_sd[2]);
    sds[(S + 1) : (S + 2)] ~ normal(0, unit_scale);
  } else {
    risk_coefficient ~ normal(coefficient_mean[1], coefficient_sd[1]);
    shape_coefficient ~ normal(coefficient_mean[2], coefficient_sd[2]);
  }
  if (T > 0) {
    cut_mean ~ normal(cut_mean_mean, cut_mean_sd);
  }
  sds[1 : S] ~ normal(0, cut_sd_scale);
  risk_effect ~ normal(0, risk_effect_sd);
  shape_effect ~ normal(0, shape_effect_sd);
  cut ~ normal(cut_mean[group], sds[sd_index]);
  searches ~ binomial(stops, rates[1 : N]);
  hits ~ binomial(searches, rates[(N + 1) : (2 * N)]);
  target += log_jacobian;
}

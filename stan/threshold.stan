// The threshold test, every variant. A cell is one group in one unit, and has three numbers:
//   risk   logit of the mean risk phi    design * coefficients + the unit's effect
//   shape  log lambda, or log delta      likewise
//   cut    where searching starts        normal about its group's mean
// The model block is the whole model. The rest changes coordinates so that the posterior is close to
// a standard normal, which alters the sampler's speed and nothing else (see docs/stan.md).
functions {
  #include threshold_rates.stanfunctions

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

  // The coordinates. As a cell's shape x moves, its rates stay the same if its risk follows a ridge.
  // Three surfaces over x and the distance y from that ridge stand in for the cell's likelihood:
  //   miss   how many standard errors the hit rate is off, once the cut gives the search rate
  //   gap    how far that cut lies below a ceiling, in logs
  //   noise  the variance that the counts allow the cut, in logs
  // Each is level(x) + y (tilt(x) + y bend); its derivative in shape is slope(x) + y twist.
  int<lower=1> depth;
  array[D * R] int<lower=1, upper=N> slots;
  matrix[D, R] used;
  vector[N] shape_centre;
  vector<lower=0>[N] per_risk;
  vector<lower=0>[N] per_shape;
  vector[D] risk_effect_centre;
  vector[D] shape_effect_centre;
  vector[N] ceiling;
  matrix[N, 5] ridge;
  matrix[N, 5] miss_level;
  matrix[N, 3] miss_tilt;
  vector[N] miss_bend;
  matrix[N, 4] miss_slope;
  vector[N] miss_twist;
  matrix[N, 6] gap_level;
  matrix[N, 4] gap_tilt;
  vector[N] gap_bend;
  matrix[N, 3] gap_slope;
  vector[N] gap_twist;
  matrix[N, 4] noise_level;
  matrix[N, 2] noise_tilt;
  matrix[P, N] risk_follows;
  matrix[T, N] cut_follows;
  vector[T] cut_mean_centre;
  matrix[S, N] noise_follows;
  // A standard deviation is knee * sinh(softplus): linear in its coordinate where it is small beside the
  // noise of the counts, and exponential above.
  real<lower=0> knee;
  real<lower=0> softness;
  vector[2 * P + T + S + U] centre;
  matrix[2 * P + T + S + U, 2 * P + T + S + U] spread;
}
transformed data {
  int G = 2 * P + T + S + U;
  vector[N] cell_has_effect = has_effect[unit];
  vector[N] risk_offset = cell_has_effect .* risk_effect_centre[unit];
  vector[N] shape_offset = cell_has_effect .* shape_effect_centre[unit] - shape_centre;
  vector[N] gap_centre = exp(gap_level[ : , 1]);
  array[R] int group_sd_index = S == 1 ? rep_array(1, R) : linspaced_int_array(R, 1, R);
  array[N] int sd_index = group_sd_index[group];
}
parameters {
  vector[G] shared_raw;
  vector[D] shape_raw;
  vector[D] risk_raw;
  vector[N] cut_raw;
}
transformed parameters {
  vector[G] shared = centre + spread * shared_raw;
  vector[S + U] sds;
  vector[P] shape_coefficient = shared[(P + 1) : (2 * P)];
  vector[P] risk_coefficient;
  vector[R] cut_mean = rep_vector(0, R);
  vector[D] risk_effect;
  vector[D] shape_effect;
  vector[D] risk_effect_sd = rep_vector(unit_scale[1], D);
  vector[D] shape_effect_sd = rep_vector(unit_scale[2], D);
  vector[D] risk_total; // precisions of the effects, given what precedes them
  vector[D] shape_total;
  vector[N] risk;
  vector[N] shape;
  vector[N] cut;
  vector[2 * N] rates;
  real log_jacobian;
  {
    // 1. Shared parameters, bent so that the rates stay fitted as the shape coefficients move.
    vector[N] shared_shape = design * shape_coefficient;
    vector[N] x = bounded((shared_shape + shape_offset) .* per_shape);
    vector[N] on_ridge = polynomial(ridge, x);
    risk_coefficient = shared[1 : P] + risk_follows * (on_ridge - ridge[ : , 1]);
    vector[N] shared_risk = design * risk_coefficient;
    vector[N] usual_risk = shared_risk + risk_offset;
    vector[N] y = bounded((usual_risk - on_ridge) .* per_risk);
    vector[N] miss_rise = polynomial(miss_tilt, x) + y .* miss_bend;
    vector[N] gap_rise = polynomial(gap_tilt, x) + y .* gap_bend;
    vector[N] miss = polynomial(miss_level, x) + y .* miss_rise;
    vector[N] gap = exp(polynomial(gap_level, x) + y .* gap_rise);
    // The cuts' spread, and the leeway of their means, stretch as the noise of the cuts does.
    vector[N] log_noise = polynomial(noise_level, x) + y .* polynomial(noise_tilt, x);
    vector[S] stretch = exp(0.5 * (noise_follows * (log_noise - noise_level[ : , 1])));
    vector[S + U] level = shared[(2 * P + T + 1) : G] / softness;
    vector[S + U] angle = softness * log1p_exp(level);
    sds = knee * sinh(angle);
    sds[1 : S] = sds[1 : S] .* stretch;
    log_jacobian = sum(log_inv_logit(level) + log(cosh(angle))) + sum(log(stretch));
    if (T > 0) {
      vector[T] leeway = stretch[group_sd_index];
      cut_mean = cut_mean_centre + cut_follows * (gap_centre - gap)
                 + leeway .* shared[(2 * P + 1) : (2 * P + T)];
      log_jacobian += sum(log(leeway));
    }
    // What the priors say about the effects: their slope (pull) and precision (hold) at the centre.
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
    vector[N] weight = 1 ./ (prior_variance + exp(log_noise));
    vector[N] miss_by_risk = (miss_rise + y .* miss_bend) .* per_risk;
    vector[N] gap_by_risk = gap .* (gap_rise + y .* gap_bend) .* per_risk;
    vector[N] miss_by_shape = polynomial(miss_slope, x) + y .* miss_twist;
    vector[N] gap_by_shape = gap .* (polynomial(gap_slope, x) + y .* gap_twist);
    vector[N] risk_weight = weight .* gap_by_risk;
    vector[N] shape_weight = weight .* gap_by_shape;
    vector[N] excess = headroom - gap;
    risk_total = risk_hold + by_unit(square(miss_by_risk) + risk_weight .* gap_by_risk, slots, used);
    vector[D] risk_score = risk_pull + by_unit(risk_weight .* excess - miss_by_risk .* miss, slots, used);
    vector[D] coupling = by_unit(miss_by_risk .* miss_by_shape + risk_weight .* gap_by_shape, slots, used);
    vector[D] lean = coupling ./ risk_total;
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
    on_ridge = polynomial(ridge, x);
    y = bounded((usual_risk + cell_has_effect .* risk_step[unit] - on_ridge) .* per_risk);
    vector[N] ridge_gap = polynomial(gap_level, x);
    vector[N] ridge_gap_tilt = polynomial(gap_tilt, x);
    vector[N] ridge_noise = polynomial(noise_level, x);
    vector[N] ridge_noise_tilt = polynomial(noise_tilt, x);
    miss_rise = polynomial(miss_tilt, x) + y .* miss_bend;
    gap_rise = ridge_gap_tilt + y .* gap_bend;
    miss = polynomial(miss_level, x) + y .* miss_rise;
    gap = exp(ridge_gap + y .* gap_rise);
    weight = 1 ./ (prior_variance + exp(ridge_noise + y .* ridge_noise_tilt));
    miss_by_risk = (miss_rise + y .* miss_bend) .* per_risk;
    gap_by_risk = gap .* (gap_rise + y .* gap_bend) .* per_risk;
    risk_weight = weight .* gap_by_risk;
    risk_total = risk_hold + by_unit(square(miss_by_risk) + risk_weight .* gap_by_risk, slots, used);
    risk_score = risk_pull - risk_hold .* risk_step
                 + by_unit(risk_weight .* (headroom - gap) - miss_by_risk .* miss, slots, used);
    risk_effect = risk_effect_centre + risk_step + (risk_score + sqrt(risk_total) .* risk_raw) ./ risk_total;
    risk = shared_risk + cell_has_effect .* risk_effect[unit];

    // 4. Each cut, between its prior and the quantile that gives the observed search rate.
    y = bounded((risk - on_ridge) .* per_risk);
    gap = exp(ridge_gap + y .* (ridge_gap_tilt + y .* gap_bend));
    vector[N] noise_variance = exp(ridge_noise + y .* ridge_noise_tilt);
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
    risk_coefficient + dot_product(is_reference, risk_effect)
      ~ normal(coefficient_mean[1], coefficient_sd[1]);
    shape_coefficient + dot_product(is_reference, shape_effect)
      ~ normal(coefficient_mean[2], coefficient_sd[2]);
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

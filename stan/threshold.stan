// The threshold test, every variant. A cell is one group in one unit, and has three numbers:
//   risk   logit of the mean risk phi    design * coefficients + the unit's effect
//   shape  log lambda, or log delta      likewise
//   cut    where searching starts        normal about its group's mean
// This file is the whole model. Those in threshold_coordinates/ change coordinates so that the posterior
// is close to a standard normal, which alters the sampler's speed and nothing else (see docs/stan.md).
functions {
  #include threshold_rates.stanfunctions
  #include threshold_coordinates/functions.stan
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
  int<lower=1, upper=3> family; // beta; normal signals; normal signals, cut on the threshold's logit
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
  int<lower=1> depth; // of the continued fraction in beta_rates

  #include threshold_coordinates/data.stan
}
transformed data {
  array[R] int group_sd_index = S == 1 ? rep_array(1, R) : linspaced_int_array(R, 1, R);
  array[N] int sd_index = group_sd_index[group];
  #include threshold_coordinates/constants.stan
}
parameters {
  #include threshold_coordinates/parameters.stan
}
transformed parameters {
  vector[P] risk_coefficient;
  vector[P] shape_coefficient;
  vector[R] cut_mean = rep_vector(0, R);
  vector[S + U] sds; // of the cuts, then of the units' risk and shape effects
  vector[D] risk_effect;
  vector[D] shape_effect;
  vector[D] risk_effect_sd = rep_vector(unit_scale[1], D);
  vector[D] shape_effect_sd = rep_vector(unit_scale[2], D);
  vector[N] risk;
  vector[N] shape;
  vector[N] cut;
  vector[2 * N] rates; // every cell's search rate, then every cell's hit rate
  #include threshold_coordinates/to_model.stan
  if (family == 1) {
    rates = beta_rates(risk, shape, cut, depth);
  } else if (family == 2) {
    rates = normal_rates(risk, shape, cut);
  } else {
    rates = normal_rates(risk, shape, (cut - risk) .* exp(-shape) + 0.5 * exp(shape));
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
  // Where a threshold is close to 1, rounding can put the hit rate just above it.
  hits ~ binomial(searches, fmin(rates[(N + 1) : (2 * N)], 1.0));
  target += log_jacobian;
}

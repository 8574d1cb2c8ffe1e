// The beta_tight variant written the direct way: the built-in beta_cdf and non-centred thresholds.
// It is the peer in the sampler benchmark and a check on threshold.stan. Unit 1 is the reference.
data {
  int<lower=1> N;
  int<lower=1> D;
  int<lower=1> R;
  array[N] int<lower=1, upper=D> unit;
  array[N] int<lower=1, upper=R> group;
  array[N] int<lower=0> stops;
  array[N] int<lower=0> searches;
  array[N] int<lower=0> hits;
}
parameters {
  vector[R] phi_group;
  vector[R] lambda_group;
  vector[R] cut_mean;
  vector<lower=0>[R] cut_sd;
  vector[D - 1] phi_unit;
  vector[D - 1] lambda_unit;
  vector[N] cut_raw;
}
transformed parameters {
  vector[N] phi = inv_logit(phi_group[group] + append_row(0, phi_unit)[unit]);
  vector[N] lambda = exp(lambda_group[group] + append_row(0, lambda_unit)[unit]);
  vector[N] threshold = inv_logit(cut_mean[group] + cut_sd[group] .* cut_raw);
}
model {
  vector[N] search_rate;
  vector[N] hit_rate;
  for (i in 1 : N) {
    real a = phi[i] * lambda[i];
    real b = lambda[i] - a;
    search_rate[i] = beta_cdf(1 - threshold[i] | b, a);
    hit_rate[i] = phi[i] * beta_cdf(1 - threshold[i] | b, a + 1) / search_rate[i];
  }
  phi_group ~ normal(-3.5, 0.25);
  lambda_group ~ normal(2, 0.5);
  cut_mean ~ normal(-2, 1);
  cut_sd ~ normal(0, 0.25);
  phi_unit ~ normal(0, 0.25);
  lambda_unit ~ normal(0, 0.5);
  cut_raw ~ std_normal();
  searches ~ binomial(stops, search_rate);
  hits ~ binomial(searches, hit_rate);
}

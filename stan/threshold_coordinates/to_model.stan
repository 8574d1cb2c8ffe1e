// Sets the model's quantities from the sampler's, in four steps, and the log Jacobian of that map.
vector[G] shared = centre + spread * shared_raw;
vector[D] risk_precision; // of the effects, given what precedes them
vector[D] shape_precision;
real log_jacobian;
vector[P] past_bend = shared[(P + 1) : (2 * P)] - shape_bend_at;
shape_coefficient = shared[(P + 1) : (2 * P)] - shape_bend * log1p_exp(past_bend);
{
  // 1. Shared parameters, bent so that the rates stay fitted as the shape coefficients move.
  vector[N] shared_shape = design * shape_coefficient;
  vector[N] x = bounded((shared_shape + shape_offset) .* per_shape);
  matrix[N, X] xs = powers(x, X);
  vector[N] on_ridge = polynomial(ridge, x);
  risk_coefficient = shared[1 : P] + risk_follows * (on_ridge - ridge[ : , 1]);
  vector[N] shared_risk = design * risk_coefficient;
  vector[N] usual_risk = shared_risk + risk_offset;
  vector[N] y = bounded((usual_risk - on_ridge) .* per_risk);
  matrix[N, Y] miss_section = section(miss_surface, xs);
  matrix[N, Y] gap_section = section(gap_surface, xs);
  vector[N] miss = polynomial(miss_section, y);
  vector[N] gap = exp(polynomial(gap_section, y));
  // The cuts' spread, and the scale of their means, stretch as the noise of the cuts does.
  vector[N] log_noise = polynomial(noise_level, x) + y .* polynomial(noise_tilt, x);
  vector[S] stretch = exp(0.5 * (noise_follows * (log_noise - noise_level[ : , 1])));
  vector[S + U] level = shared[(2 * P + T + 1) : G] / sd_softness;
  vector[S + U] angle = sd_softness * log1p_exp(level);
  sds = sd_linear_range * sinh(angle);
  sds[1 : S] = sds[1 : S] .* stretch;
  log_jacobian = sum(log_inv_logit(level) + log(cosh(angle))) + sum(log(stretch))
                 + sum(log1m(shape_bend * inv_logit(past_bend)));
  if (T > 0) {
    cut_mean = cut_mean_centre + cut_follows * (gap_centre - gap);
  }
  if (T > 0 && U == 0) {
    vector[T] mean_scale = stretch[group_sd_index];
    cut_mean += mean_scale .* shared[(2 * P + 1) : (2 * P + T)];
    log_jacobian += sum(log(mean_scale));
  }
  // What the priors say about the effects: their slope and precision at the centre.
  vector[D] risk_prior_slope = rep_vector(0, D);
  vector[D] shape_prior_slope = rep_vector(0, D);
  vector[D] risk_prior_precision = rep_vector(0, D);
  vector[D] shape_prior_precision = rep_vector(0, D);
  if (U > 0) {
    risk_effect_sd = sds[S + 1] * (1 - is_reference) + unit_mean_sd * is_reference;
    shape_effect_sd = sds[S + 2] * (1 - is_reference) + unit_mean_sd * is_reference;
    risk_prior_slope
      = sum((coefficient_mean[1] - risk_coefficient) ./ square(coefficient_sd[1])) * is_reference;
    shape_prior_slope
      = sum((coefficient_mean[2] - shape_coefficient) ./ square(coefficient_sd[2])) * is_reference;
    risk_prior_precision = sum(inv_square(coefficient_sd[1])) * is_reference;
    shape_prior_precision = sum(inv_square(coefficient_sd[2])) * is_reference;
  }
  risk_prior_precision += inv_square(risk_effect_sd);
  shape_prior_precision += inv_square(shape_effect_sd);
  risk_prior_slope -= risk_prior_precision .* risk_effect_centre;
  shape_prior_slope -= shape_prior_precision .* shape_effect_centre;
  vector[N] prior_cut = cut_mean[group];
  vector[N] prior_variance = square(sds)[sd_index];
  vector[N] headroom = ceiling - prior_cut;

  // 2. Each unit's shape effect given the shared parameters: one Gauss-Newton step, plus noise.
  vector[N] weight = 1 ./ (prior_variance + exp(log_noise));
  vector[N] x_by_shape = bounded_slope(x) .* per_shape;
  vector[N] y_by_risk = bounded_slope(y) .* per_risk;
  vector[N] ridge_by_shape = slope(ridge, x) .* x_by_shape;
  vector[N] miss_by_risk = slope(miss_section, y) .* y_by_risk;
  vector[N] gap_by_risk = gap .* slope(gap_section, y) .* y_by_risk;
  vector[N] miss_by_shape
    = polynomial(section(miss_by_x, xs), y) .* x_by_shape - miss_by_risk .* ridge_by_shape;
  vector[N] gap_by_shape
    = gap .* polynomial(section(gap_by_x, xs), y) .* x_by_shape - gap_by_risk .* ridge_by_shape;
  vector[N] risk_weight = weight .* gap_by_risk;
  vector[N] shape_weight = weight .* gap_by_shape;
  vector[N] excess = headroom - gap;
  risk_precision
    = risk_prior_precision + by_unit(square(miss_by_risk) + risk_weight .* gap_by_risk, slots, used);
  vector[D] risk_score
    = risk_prior_slope + by_unit(risk_weight .* excess - miss_by_risk .* miss, slots, used);
  vector[D] coupling = by_unit(miss_by_risk .* miss_by_shape + risk_weight .* gap_by_shape, slots, used);
  vector[D] risk_per_shape = coupling ./ risk_precision;
  shape_precision = shape_prior_precision - risk_per_shape .* coupling
                + by_unit(square(miss_by_shape) + shape_weight .* gap_by_shape, slots, used);
  vector[D] shape_score = shape_prior_slope - risk_per_shape .* risk_score
                          + by_unit(shape_weight .* excess - miss_by_shape .* miss, slots, used);
  vector[D] give = is_averaged ./ shape_precision; // each effect's share in holding their sum at zero
  if (U > 0) {
    #include groups_given_shapes.stan
  }
  vector[D] shape_step = (shape_score + sqrt(shape_precision) .* shape_raw) ./ shape_precision;
  if (U > 0) {
    shape_step -= give * (dot_product(is_averaged, shape_step) / sum(give));
  }
  shape_effect = shape_effect_centre + shape_step;
  shape = shared_shape + cell_has_effect .* shape_effect[unit];

  // 3. Its risk effect given the shapes too: a second step, from where the first one pointed.
  vector[D] risk_step = risk_score ./ risk_precision - risk_per_shape .* shape_step;
  x = bounded((shape - shape_centre) .* per_shape);
  xs = powers(x, X);
  on_ridge = polynomial(ridge, x);
  miss_section = section(miss_surface, xs);
  gap_section = section(gap_surface, xs);
  vector[N] ridge_noise = polynomial(noise_level, x);
  vector[N] ridge_noise_tilt = polynomial(noise_tilt, x);
  y = bounded((usual_risk + cell_has_effect .* risk_step[unit] - on_ridge) .* per_risk);
  miss = polynomial(miss_section, y);
  gap = exp(polynomial(gap_section, y));
  weight = 1 ./ (prior_variance + exp(ridge_noise + y .* ridge_noise_tilt));
  y_by_risk = bounded_slope(y) .* per_risk;
  miss_by_risk = slope(miss_section, y) .* y_by_risk;
  gap_by_risk = gap .* slope(gap_section, y) .* y_by_risk;
  risk_weight = weight .* gap_by_risk;
  risk_precision
    = risk_prior_precision + by_unit(square(miss_by_risk) + risk_weight .* gap_by_risk, slots, used);
  risk_score = risk_prior_slope - risk_prior_precision .* risk_step
               + by_unit(risk_weight .* (headroom - gap) - miss_by_risk .* miss, slots, used);
  risk_effect
    = risk_effect_centre + risk_step + (risk_score + sqrt(risk_precision) .* risk_raw) ./ risk_precision;
  risk = shared_risk + cell_has_effect .* risk_effect[unit];

  // 4. Each cut, between its prior and the quantile that gives the observed search rate.
  y = bounded((risk - on_ridge) .* per_risk);
  gap = exp(polynomial(gap_section, y));
  vector[N] noise_variance = exp(ridge_noise + y .* ridge_noise_tilt);
  vector[N] data_weight = prior_variance ./ (prior_variance + noise_variance);
  vector[N] cut_scale = sqrt(data_weight .* noise_variance);
  cut = prior_cut + data_weight .* (headroom - gap) + cut_scale .* cut_raw;
  log_jacobian += sum(log(cut_scale)) - 0.5 * sum(log(shape_precision .* risk_precision));
  if (U > 0) {
    #include average_shape.stan
  }
}

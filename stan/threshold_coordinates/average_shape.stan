// No cell changes if a number moves from every shape coefficient to every unit's shape effect. So far the
// effects have averaged zero. That number now comes from the priors, with the noise that the average gave up.
vector[D] effect_precision = inv_square(shape_effect_sd);
vector[P] coefficient_precision = (1 - sum(is_reference)) * inv_square(coefficient_sd[2]);
real precision = sum(effect_precision) + sum(coefficient_precision);
real score = dot_product(coefficient_precision, shape_coefficient - coefficient_mean[2])
             - dot_product(effect_precision, shape_effect);
real noise = dot_product(give .* sqrt(shape_precision), shape_raw) / sqrt(sum(give));
real average = (score + sqrt(precision) * noise) / precision;
shape_effect += average;
shape_coefficient -= average;
log_jacobian -= 0.5 * log(precision * sum(give));

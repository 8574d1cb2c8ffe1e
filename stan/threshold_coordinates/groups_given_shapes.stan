// Under vague priors, how closely the counts fix a group's mean risk and mean cut depends on the shapes and
// the standard deviations. So those 2R numbers take a Gauss-Newton step of their own, with the units' effects
// eliminated, and their noise is scaled by the curvature there. The design must be a column for each group.
matrix[D, R] risk_by_risk = as_table(square(miss_by_risk) + risk_weight .* gap_by_risk, slots, used);
matrix[D, R] risk_by_cut = as_table(risk_weight, slots, used);
vector[R] coefficient_precision = inv_square(coefficient_sd[1]);
matrix[D, 2 * R] with_risk = append_col(risk_by_risk + is_reference * coefficient_precision', risk_by_cut);
matrix[D, 2 * R] with_shape
  = append_col(as_table(miss_by_risk .* miss_by_shape + risk_weight .* gap_by_shape, slots, used),
               as_table(shape_weight, slots, used))
    - scaled_rows(risk_per_shape, with_risk);
matrix[R, R] between = diag_matrix(design' * risk_weight);
matrix[2 * R, 2 * R] precision
  = append_row(append_col(diag_matrix(risk_by_risk' * rep_vector(1, D) + coefficient_precision), between),
               append_col(between, diag_matrix(design' * weight + inv_square(cut_mean_sd))))
    - crossprod(scaled_rows(inv_sqrt(risk_precision), with_risk))
    - crossprod(scaled_rows(inv_sqrt(shape_precision), with_shape));
real reference_effect = dot_product(is_reference, risk_effect_centre);
vector[2 * R] score
  = append_row(design' * (risk_weight .* excess - miss_by_risk .* miss)
               + coefficient_precision
                 .* (coefficient_mean[1] - risk_coefficient - reference_effect),
               design' * (weight .* excess) + (cut_mean_mean - cut_mean) / square(cut_mean_sd))
    - with_risk' * (risk_score ./ risk_precision) - with_shape' * (shape_score ./ shape_precision);
// The shape effects cannot all move one way, since their sum is held at zero.
vector[2 * R] with_sum = with_shape' * give;
precision += with_sum * (with_sum' / sum(give));
score += with_sum * (dot_product(give, shape_score) / sum(give));
matrix[2 * R, 2 * R] root = cholesky_decompose(precision);
vector[2 * R] noise = append_row(shared_raw[1 : R], shared_raw[(2 * R + 1) : (3 * R)]);
vector[2 * R] step = mdivide_right_tri_low((mdivide_left_tri_low(root, score) + noise)', root)';
log_jacobian -= sum(log(diagonal(root)));

risk_coefficient += step[1 : R];
cut_mean += step[(R + 1) : (2 * R)];
shared_risk = design * risk_coefficient;
usual_risk = shared_risk + risk_offset;
prior_cut = cut_mean[group];
headroom = ceiling - prior_cut;
risk_score -= with_risk * step;
shape_score -= with_shape * step;
risk_prior_slope -= dot_product(coefficient_precision, step[1 : R]) * is_reference;

// The baseline hierarchical model of bail decisions. A judge sees misconduct potential (0 or 1) plus
// normal noise of standard deviation 1 / quality, and releases when that signal is at most a threshold.
// Their estimated release and misconduct rates are normal about the rates that this implies.
// A threshold is held as leniency = (threshold - mu) exp(alpha), which the release rate nearly fixes.
// Pairs are for the reference group and then the other. Triangles are stored by rows.
functions {
  // Of pairs with mean zero, these standard deviations and this correlation, up to a constant.
  real pair_log_density(vector first, vector second, vector scale, real correlation) {
    vector[rows(first)] a = first / scale[1];
    vector[rows(first)] b = second / scale[2] - correlation * a;
    real rest = 1 - square(correlation);
    return -0.5 * (dot_self(a) + dot_self(b) / rest) - rows(first) * log(scale[1] * scale[2] * sqrt(rest));
  }

  // The triangle of the inverse of that distribution's covariance.
  vector pair_precision(vector scale, real correlation) {
    return [1 / square(scale[1]), -correlation / (scale[1] * scale[2]), 1 / square(scale[2])]'
           / (1 - square(correlation));
  }
}
data {
  int<lower=1> J;
  array[4] vector[J] estimates; // both release rates, then both misconduct rates
  array[10] vector[J] whiten; // the inverse of the Cholesky factor of each judge's covariance

  // The coordinates, which alter the sampler's speed and nothing else. With the rates linearised, a
  // judge's likelihood is normal with precision `information` and precision × mean `pull`.
  vector[12] centre;
  matrix[12, 12] spread;
  array[10] vector[J] information;
  array[4] matrix[J, 5] pull; // columns multiply 1, mu and alpha
}
parameters {
  vector[12] population;
  vector[J] e1;
  vector[J] e2;
  vector[J] e3;
  vector[J] e4;
}
transformed parameters {
  vector[12] free = centre + spread * population;
  vector[2] mu = inv_logit(free[1 : 2]); // mean risk
  vector[2] alpha = free[3 : 4]; // mean log quality
  vector[2] lenient = free[5 : 6]; // mean leniency
  vector[2] varied = exp(free[7 : 8]); // spread of leniency
  vector[2] gamma = mu + lenient .* exp(-alpha); // mean threshold
  vector[2] delta = varied .* exp(-alpha); // spread of thresholds
  vector[2] psi = exp(free[9 : 10]); // spread of log quality
  vector[2] correlation = tanh(free[11 : 12]); // between the groups: of thresholds, and of quality
}
model {
  // Each judge is measured in standard deviations of their linearised posterior, whose precision is c c'.
  vector[3] p = pair_precision(varied, correlation[1]);
  vector[3] q = pair_precision(psi, correlation[2]);
  vector[5] shifts = [1, mu[1], mu[2], alpha[1], alpha[2]]';
  vector[J] c11 = sqrt(information[1] + p[1]);
  vector[J] c21 = (information[2] + p[2]) ./ c11;
  vector[J] c22 = sqrt(information[3] + p[3] - square(c21));
  vector[J] c31 = information[4] ./ c11;
  vector[J] c32 = (information[5] - c31 .* c21) ./ c22;
  vector[J] c33 = sqrt(information[6] + q[1] - square(c31) - square(c32));
  vector[J] c41 = information[7] ./ c11;
  vector[J] c42 = (information[8] - c41 .* c21) ./ c22;
  vector[J] c43 = (information[9] + q[2] - c41 .* c31 - c42 .* c32) ./ c33;
  vector[J] c44 = sqrt(information[10] + q[3] - square(c41) - square(c42) - square(c43));
  vector[J] f1 = (pull[1] * shifts + (p[1] * lenient[1] + p[2] * lenient[2])) ./ c11;
  vector[J] f2 = (pull[2] * shifts + (p[2] * lenient[1] + p[3] * lenient[2]) - c21 .* f1) ./ c22;
  vector[J] f3 = (pull[3] * shifts + (q[1] * alpha[1] + q[2] * alpha[2]) - c31 .* f1 - c32 .* f2) ./ c33;
  vector[J] f4 = (pull[4] * shifts + (q[2] * alpha[1] + q[3] * alpha[2]) - c41 .* f1 - c42 .* f2
                  - c43 .* f3) ./ c44;
  vector[J] log_quality2 = (f4 + e4) ./ c44;
  vector[J] log_quality1 = (f3 + e3 - c43 .* log_quality2) ./ c33;
  vector[J] leniency2 = (f2 + e2 - c32 .* log_quality1 - c42 .* log_quality2) ./ c22;
  vector[J] leniency1 = (f1 + e1 - c21 .* leniency2 - c31 .* log_quality1 - c41 .* log_quality2) ./ c11;
  target += -sum(log(c11 .* c22 .* c33 .* c44));

  // The model. The priors are weak, on the scales of `free`.
  vector[J] quality1 = exp(log_quality1);
  vector[J] quality2 = exp(log_quality2);
  vector[J] threshold1 = mu[1] + leniency1 * exp(-alpha[1]);
  vector[J] threshold2 = mu[2] + leniency2 * exp(-alpha[2]);
  vector[J] offending1 = mu[1] * Phi(quality1 .* (threshold1 - 1));
  vector[J] offending2 = mu[2] * Phi(quality2 .* (threshold2 - 1));
  vector[J] release1 = (1 - mu[1]) * Phi(quality1 .* threshold1) + offending1;
  vector[J] release2 = (1 - mu[2]) * Phi(quality2 .* threshold2) + offending2;
  vector[J] r1 = estimates[1] - release1;
  vector[J] r2 = estimates[2] - release2;
  vector[J] r3 = estimates[3] - offending1 ./ release1;
  vector[J] r4 = estimates[4] - offending2 ./ release2;
  target += normal_lpdf(free | [0, 0, 0, 0, 0, 0, -1.5, -1.5, -2, -2, 0, 0]',
                        [2, 2, 1, 1, 2, 2, 1, 1, 1, 1, 1, 1]');
  target += pair_log_density(leniency1 - lenient[1], leniency2 - lenient[2], varied, correlation[1]);
  target += pair_log_density(log_quality1 - alpha[1], log_quality2 - alpha[2], psi, correlation[2]);
  target += -0.5 * (dot_self(whiten[1] .* r1)
                    + dot_self(whiten[2] .* r1 + whiten[3] .* r2)
                    + dot_self(whiten[4] .* r1 + whiten[5] .* r2 + whiten[6] .* r3)
                    + dot_self(whiten[7] .* r1 + whiten[8] .* r2 + whiten[9] .* r3 + whiten[10] .* r4));
}

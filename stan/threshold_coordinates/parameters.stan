// What the sampler moves. Each is close to a standard normal under the posterior.
vector[G] shared_raw;
vector[D] shape_raw;
vector[D] risk_raw;
vector[N] cut_raw;

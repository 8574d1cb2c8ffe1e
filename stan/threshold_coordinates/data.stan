// The coordinates. As a cell's shape x moves, its rates stay the same if its risk follows a ridge.
// Three surfaces over x and the distance y from that ridge stand in for the cell's likelihood:
//   miss   how many standard errors the hit rate is off, once the cut gives the search rate
//   gap    how far that cut lies below a ceiling, in logs
//   noise  the variance that the counts allow the cut, in logs
// Each is a polynomial, with a matrix for each power of y and in it a column for each power of x.
// The first two come with their derivatives in x.
int<lower=2> X;
int<lower=2> Y;
array[D * R] int<lower=1, upper=N> slots;
matrix[D, R] used;
vector[N] shape_centre;
vector<lower=0>[N] per_risk;
vector<lower=0>[N] per_shape;
vector[D] risk_effect_centre;
vector[D] shape_effect_centre;
vector[N] ceiling;
matrix[N, 5] ridge;
array[Y] matrix[N, X] miss_surface;
array[Y] matrix[N, X] gap_surface;
array[Y] matrix[N, X] miss_by_x;
array[Y] matrix[N, X] gap_by_x;
matrix[N, 4] noise_level;
matrix[N, 4] noise_tilt;
matrix[P, N] risk_follows;
matrix[T, N] cut_follows;
vector[T] cut_mean_centre;
matrix[S, N] noise_follows;
// A standard deviation is sd_linear_range * sinh(softplus): linear in its coordinate where it is small
// beside the noise of the counts, and exponential above.
real<lower=0> sd_linear_range;
real<lower=0> sd_softness;
// The counts say little of a small lambda and much of a large one, so the coordinate of a shape coefficient
// loses the share `shape_bend` of its slope beyond `shape_bend_at`.
real<lower=0, upper=1> shape_bend;
real shape_bend_at;
vector[2 * P + T + S + U] centre;
matrix[2 * P + T + S + U, 2 * P + T + S + U] spread;

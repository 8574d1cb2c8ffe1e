int G = 2 * P + T + S + U;
vector[N] cell_has_effect = has_effect[unit];
vector[N] risk_offset = cell_has_effect .* risk_effect_centre[unit];
vector[N] shape_offset = cell_has_effect .* shape_effect_centre[unit] - shape_centre;
vector[N] gap_centre = exp(gap_surface[1][ : , 1]);
vector[D] is_averaged = 1 - is_reference;

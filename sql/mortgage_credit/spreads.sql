-- Each loan's rate less the mean rate of its period. Decimal sums do not depend on the order of addition.

create view with_spreads as
with base_rates as (
    select rate_period, sum(rate::decimal(28, 8))::double / count(rate) as base_rate
    from scaled
    group by rate_period
)
select scaled.* exclude (rate_period), rate - base_rate as spread
from scaled left join base_rates using (rate_period);

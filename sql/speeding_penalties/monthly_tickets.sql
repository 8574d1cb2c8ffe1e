-- Tickets in the sample's cells, by month, side of the policy, sex and points.
create view monthly_tickets as
select
    date_trunc('month', date)::date as month,
    date >= getvariable('policy_date') as is_after,
    sex as "group",
    points::varchar as kind,
    sum(num)::bigint as count
from tickets semi join cells using (date, sex, band, past_active, balance)
group by month, is_after, sex, points
order by points, month, is_after, sex;

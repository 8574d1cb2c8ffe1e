-- The paper's preparation. A ticket also sees the day's earlier tickets, taken in rising order of points.
create or replace table sequenced as
select
    own.driver, date, own.is_male, calendar_age, points, outcomes,
    balance + coalesce(sum(points) filter (posted = date) over same_day, 0) as prior_balance
from own join balances on own.driver = balances.driver and date = day
window same_day as (
    partition by own.driver, date order by points, posted rows between unbounded preceding and 1 preceding
);

-- The flag uses tickets up to the policy date, and misses a driver who jumps over its five balances.
create or replace table flagged as
select distinct driver
from sequenced
where date < getvariable('policy_date')
    and prior_balance between getvariable('high_balance') and getvariable('high_balance') + 4;

-- Everyone with an earlier ticket is tracked for ever, at the age of the latest ticket or expiry.
insert into steps
with ends as (
    select
        is_male,
        band_of(frozen_age) as band,
        flagged.driver is not null as past_active,
        stored(balance) as balance,
        unnest([greatest(day, getvariable('first_day')), next_day]) as date,
        unnest([1, -1]) as change
    from balances left join flagged on balances.driver = flagged.driver
    where next_day > getvariable('first_day') and frozen_age is not null
)
select date, is_male, band, past_active, balance, sum(change) from ends group by all;

create or replace table placed as
select
    date, is_male, band_of(calendar_age) as band, flagged.driver is not null as past_active,
    stored(prior_balance) as balance, points, outcomes, count(*) as num
from sequenced left join flagged on sequenced.driver = flagged.driver
where date >= getvariable('first_day')
group by all;

insert into ticket_parts select * exclude (outcomes) from placed;
insert into event_parts from placed;

-- Events, tracked drivers' quiet days, and the rest of the licence holders.
-- The paper leaves ticket days among the non-events, and does not take zero-balance tracked drivers from the rest.
create table known as
with ticketed as (
    select date, sex, band, past_active, balance, sum(num) as ticketed from events group by all
)
select date, sex, band, past_active, balance, points, outcomes, num, 'events' as block from events
union all
select
    date, sex, band, past_active, balance, 0, 0,
    num - if(getvariable('is_published'), 0, coalesce(ticketed, 0)),
    if(balance > 0, 'with_points', 'without_points')
from tracked left join ticketed using (date, sex, band, past_active, balance);

create table remainders as
with taken as (
    select date, sex, band, sum(num) as taken
    from known
    where block = 'with_points' or not getvariable('is_published')
    group by all
),
licensed as (select date::date as date, sex, band, licensed from licences)
select
    date, sex, band,
    coalesce(licensed, 0)::bigint as licensed,
    (coalesce(licensed, 0) - coalesce(taken, 0))::bigint as remainder
from licensed full join taken using (date, sex, band);

create view blocks as
from known
union all
select date, sex, band, false, 0, 0, 0, remainder, 'rest' from remainders where remainder > 0;

create view driver_days as
select
    date,
    sex,
    getvariable('age_labels')[band] as age_grp,
    past_active,
    getvariable('balance_labels')[balance + 1] as curr_pts_grp,
    points,
    sum(num)::bigint as num,
    band,
    balance,
    outcomes
from blocks
where num > 0
group by all;

create view audit as
with totals as (
    select
        sex,
        coalesce(sum(num) filter (block = 'events'), 0)::bigint as events,
        coalesce(sum(num) filter (block = 'with_points'), 0)::bigint as tracked_with_points,
        coalesce(sum(num) filter (block = 'without_points'), 0)::bigint as tracked_without_points,
        coalesce(sum(num) filter (block = 'rest'), 0)::bigint as rest,
        sum(num)::bigint as observations
    from blocks
    group by sex
)
from totals join (select sex, sum(licensed)::bigint as licensed_days from remainders group by sex) using (sex);

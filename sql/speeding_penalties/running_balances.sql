-- One slice of drivers: the start-of-day balance on every day that it changes or a ticket is written.
-- Points count from the day after they are posted, and lapse at the start of day `expiry`.
create or replace table own as
select
    *,
    coalesce(
        if(date < getvariable('policy_date'), getvariable('bits_before')[points], getvariable('bits_after')[points]),
        1
    ) as outcomes,
    -- The paper's age ignores the birthday.
    if(year(date) - birth_year < 10, 100, least(year(date) - birth_year, 150))::integer as calendar_age
from tickets
where hash(driver) % getvariable('slices') = getvariable('slice')
    and date <= getvariable('last_day')
    and posted + getvariable('expiry') > getvariable('since');

create or replace table balances as
with changes as (
    -- `stamp` packs the paper's age under the order of events, so that a running maximum carries the latest.
    select driver, is_male, born, posted + 1 as day, points as change, calendar_age as stamp from own
    union all
    select
        driver, is_male, born, posted + getvariable('expiry'), -points,
        256 + calendar_age + round(getvariable('expiry') / 365)::integer
    from own
    union all
    select driver, is_male, born, date, 0, null from own
),
daily as (
    select
        driver, is_male, born, day,
        sum(change)::integer as change,
        (day - date '0001-01-01') * 512 + max(stamp) as stamp
    from changes
    where day <= getvariable('last_day')
    group by driver, is_male, born, day
)
select
    driver, is_male, born, day,
    lead(day, 1, getvariable('last_day') + 1) over history as next_day,
    (sum(change) over history)::integer as balance,
    (max(stamp) over history % 256)::integer as frozen_age
from daily
window history as (partition by driver order by day rows unbounded preceding);

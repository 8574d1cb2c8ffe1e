-- Each driver-day once, at the driver's true age. High-point drivers are chosen before the window opens.
create or replace table flagged as
select distinct driver
from balances
where balance >= getvariable('high_balance') and day <= getvariable('first_day') and next_day > getvariable('since');

create or replace table states as
select
    balances.driver, is_male, born, day, next_day,
    greatest(day, getvariable('first_day')) as start,
    flagged.driver is not null as past_active,
    stored(balance) as balance
from balances left join flagged on balances.driver = flagged.driver
where next_day > getvariable('first_day');

-- A spell is cut at each birthday that changes the age band. It adds one to its cell, then takes it away.
insert into steps
with spells as (
    select *, band_of(age_on(start, born)) as first_band, band_of(age_on(next_day - 1, born)) as last_band
    from states
    where balance > 0 or past_active
),
pieces as (select *, unnest(generate_series(first_band, last_band)) as band from spells),
ends as (
    select
        is_male, band, past_active, balance,
        unnest([
            if(band = first_band, start, birthday_at(getvariable('edges')[band], born)),
            if(band = last_band, next_day, birthday_at(getvariable('edges')[band + 1], born))
        ]) as date,
        unnest([1, -1]) as change
    from pieces
)
select date, is_male, band, past_active, balance, sum(change) from ends group by all;

create or replace table placed as
select own.driver, date, own.is_male, band_of(age_on(date, own.born)) as band, past_active, balance, points, outcomes
from own join states on own.driver = states.driver and date = day
where date >= getvariable('first_day');

insert into ticket_parts select date, is_male, band, past_active, balance, points, count(*) from placed group by all;

-- Several tickets in a day are one event, which meets every outcome that any of them meets.
insert into event_parts
with ticket_days as (
    select driver, date, is_male, band, past_active, balance, sum(points) as points, bit_or(outcomes) as outcomes
    from placed
    group by all
)
select * exclude (driver), count(*) from ticket_days group by all;

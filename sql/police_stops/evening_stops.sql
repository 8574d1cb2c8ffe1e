-- Stops at clock times that are light on some days of the year and dark on others.
create view evening_stops as
with timed as (
    select
        concat_ws('/', geography, unit) as place,
        geography,
        unit,
        "group",
        date,
        epoch(time) / 60 as minute
    from sample
    where time <> time '00:00'
)
select
    place,
    timed.geography,
    unit,
    "group",
    date,
    5 * round(minute / 5) as clock,
    minute >= dusk as is_dark,
    clock_change,
    count(*) as stops
from timed
join places using (place)
join sun using (latitude, longitude, date)
where minute between earliest_dusk and latest_dusk
    and not (minute >= sunset and minute < dusk)  -- neither light nor dark
group by all
order by all;

-- Each stop's place and circumstances, which a comparison of like stops holds equal, and what happened at it.
create view each_stop as
select
    concat_ws('/', geography, unit) as place,
    geography,
    unit,
    "group",
    officer,
    reason,
    sex,
    (date::date - date '1970-01-01')::double as date,
    month(date)::double as month,
    dayname(date) as weekday,
    -- Exactly midnight stands for an unknown time.
    if(time = time '00:00', null, hour(time))::double as hour,
    latitude,
    longitude,
    if(age between 10 and 105, age, null)::double as age,
    age_band,
    searches::double as any_search,
    (searches > 0 and is_chosen)::double as search,
    if(searches > 0 and is_chosen and unknown_outcomes = 0, hits, null)::double as hit,
    -- The pattern must match some column, so it takes in `stops` too.
    columns('^(stops$|controls:|outcomes:)')
from sample;

-- Each stop's place and circumstances, which the comparison of like stops holds equal.
create view stop_kinds as
select
    concat_ws('/', geography, unit) as place,
    unit is not null as has_unit,
    "group",
    officer,
    reason,
    sex,
    (date::date - date '2000-01-01')::double as date,
    month(date)::double as month,
    dayname(date) as weekday,
    -- Exactly midnight stands for an unknown time.
    if(time = time '00:00', null, hour(time))::double as hour,
    if(age between 10 and 105, age, null)::double as age,
    happened
from sample_with_outcome
where happened is not null;

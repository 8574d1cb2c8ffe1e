-- Each stop's circumstances, in the bands that the comparison of outcomes holds equal.
create view stop_kinds as
select
    concat_ws('/', geography, unit) as place,
    unit is not null as has_unit,
    "group",
    officer,
    reason,
    sex,
    year(date)::varchar as year,
    -- Exactly midnight stands for an unknown time.
    if(time = time '00:00', null, hour(time) // 4)::varchar as hours,
    case
        when age between 10 and 105 then len(list_filter([18, 21, 26, 31, 41, 51, 65], lambda edge: age >= edge))
    end::varchar as age,
    happened
from sample_with_outcome
where happened is not null;

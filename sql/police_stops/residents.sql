-- Each unit and group's residents. Years or periods may differ, and count equally.
create view residents as
with by_period as (
    select geography, unit, "group", year(date), period, min(population) as least, max(population) as most
    from sample
    where population is not null
    group by all
)
select geography, unit, "group", avg(most) as population, min(least) as least, bool_or(least <> most) as varies
from by_period
group by all
order by all;

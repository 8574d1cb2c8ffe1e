-- How complete the records are, by unit and month.
create view recording as
select
    coalesce(unit, '') as unit,
    date_trunc('month', date)::date as month,
    sum(stops)::bigint as stops,
    sum(searches)::bigint as searches,
    count(time) as timed,
    count_if(time = time '00:00')::bigint as at_midnight,
    count_if(age not between 10 and 105)::bigint as impossible_ages,
    count(age) as aged,
    count(sex) as sexed,
    count(latitude + longitude) as located,
    count_if(is_probable_cause)::bigint as probable_cause
from sample
group by all
order by 1, 2;

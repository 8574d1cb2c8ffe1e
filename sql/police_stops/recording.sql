-- How complete the records are, by unit and month.
create view recording as
select
    geography,
    unit,
    date_trunc('month', date)::date as month,
    coalesce(date >= getvariable('change_date')::date, false) as is_after_change,
    sum(stops)::bigint as stops,
    sum(searches)::bigint as searches,
    count(time) as timed,
    count_if(time = time '00:00')::bigint as at_midnight,
    count_if(age not between 10 and 105)::bigint as impossible_ages,
    count(latitude + longitude) as located,
    count(officer) as with_officer
from sample
group by all
order by 1, 2, 3, 4;

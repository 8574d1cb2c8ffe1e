-- Stops, searches and hits by unit and group. Each variable that is set narrows or relabels the stops.
create view cells as
with counted as (
    -- A stop whose search does not count stays in, as a stop without one.
    select
        *,
        ((is_probable_cause or getvariable('probable_cause') is null)
            and (is_chosen or getvariable('all_searches') is not null))::integer as counts_as_search
    from sample
    where (getvariable('sex') is null or sex = getvariable('sex'))
        and (getvariable('year') is null or year(date) = getvariable('year'))
        and (getvariable('youngest') is null or age between getvariable('youngest') and getvariable('oldest'))
        -- Exactly midnight stands for an unknown time.
        and (getvariable('first_hour') is null
            or (hour(time) between getvariable('first_hour') and getvariable('last_hour') and time <> time '00:00'))
        and (getvariable('placebo') is null or date is not null)
)
select
    geography,
    unit,
    case getvariable('placebo')::varchar
        when 'weekday' then dayname(date)
        when 'season' then ['Winter', 'Spring', 'Summer', 'Autumn'][month(date) % 12 // 3 + 1]
        else "group"
    end as "group",
    case getvariable('by')::varchar
        when 'year' then coalesce(year(date)::varchar, period)
        when 'reason' then reason
        when 'basis' then if(searches > 0, basis, null)
    end as level,
    sum(stops)::bigint as stops,
    sum(searches * counts_as_search)::bigint as searches,
    sum(hits * counts_as_search)::bigint as hits,
    sum(unknown_outcomes * counts_as_search)::bigint as unknown_outcomes
from counted
group by all
order by 1, 2, 3, 4;
